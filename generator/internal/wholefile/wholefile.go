// Package wholefile writes a file whole or not at all.
package wholefile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
)

// Write replaces the named file with what write writes, unless that fails. It follows
// a link, and writes straight to a device or a pipe.
func Write(name string, write func(io.Writer) error) error {
	target, err := filepath.EvalSymlinks(name)
	if err != nil {
		target = name // it is new, or leads to what has no path
	}
	if info, statErr := os.Lstat(target); statErr == nil && !info.Mode().IsRegular() {
		err = writeThrough(target, write)
	} else {
		err = replace(target, write)
	}
	if pathErr, ok := errors.AsType[*os.PathError](err); ok {
		err = pathErr.Err // its path is that of a temporary file
	}
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", name, err)
	}
	return nil
}

func writeThrough(name string, write func(io.Writer) error) error {
	f, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o666)
	if err != nil {
		return err
	}
	return cmp.Or(write(f), f.Close())
}
