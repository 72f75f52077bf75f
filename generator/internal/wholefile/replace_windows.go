package wholefile

import (
	"cmp"
	"io"
	"os"
	"path/filepath"
)

// replace does without renameio, which on Windows writes over the file in place.
// A rename there is not promised to be atomic, but it leaves no half-written file.
func replace(name string, write func(io.Writer) error) error {
	f, err := os.CreateTemp(filepath.Dir(name), "."+filepath.Base(name))
	if err != nil {
		return err
	}
	if err = cmp.Or(write(f), f.Sync(), f.Close()); err == nil {
		err = os.Rename(f.Name(), name)
	}
	if err != nil {
		_ = os.Remove(f.Name())
	}
	return err
}
