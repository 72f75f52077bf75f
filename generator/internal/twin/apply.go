package twin

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/diag"
	"github.com/dbgheap/dbgheap/runtime/stale"
)

// stagePrefix and some digits name a file that is being written.
const stagePrefix = ".dbgheapgen-"

// Sweep removes the half-done files that a killed Apply has left in dirs.
func Sweep(dirs []string) {
	for _, dir := range dirs {
		entries, _ := os.ReadDir(dir)
		for _, e := range entries {
			digits, staged := strings.CutPrefix(e.Name(), stagePrefix)
			if _, err := strconv.ParseUint(digits, 10, 64); staged && err == nil && e.Type().IsRegular() {
				_ = os.Remove(filepath.Join(dir, e.Name())) // it is in nobody's way
			}
		}
	}
}

// Apply makes the changes, all or none. Every new text is first written beside its
// file, so a full disk or a read-only folder shows before anything is replaced.
func Apply(changes []Change) error {
	// A twin comes before the constraint that needs it, and goes after it, so that
	// the next run can make sense of one that was killed.
	rank := func(c Change) int {
		switch {
		case c.New == nil:
			return 2
		case stale.Generated(c.New):
			return 0
		}
		return 1
	}
	changes = slices.SortedStableFunc(slices.Values(changes), func(a, b Change) int { return cmp.Compare(rank(a), rank(b)) })

	staged := make([]string, len(changes))
	defer func() {
		for _, name := range staged {
			_ = os.Remove(name) // most have been renamed
		}
	}()
	for i, c := range changes {
		var err error
		if staged[i], err = stage(c.Path, c.New); err != nil {
			return cannotWrite(c.Path, err)
		}
	}
	for i, c := range changes {
		if err := commit(c.Path, c.New, staged[i]); err != nil {
			return errors.Join(cannotWrite(c.Path, err), rollBack(changes[:i]))
		}
	}
	return nil
}

func cannotWrite(path string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return diag.InFile(path, "cannot write here (%v); make the folder writable, or use \"dbgheapgen test\", which writes nothing", err)
}

// stage writes text to a hidden file beside path, with path's permissions.
func stage(path string, text []byte) (name string, err error) {
	// The superuser could write here, but the folder is read-only for a reason.
	if dir, err := os.Stat(filepath.Dir(path)); err == nil && dir.Mode().Perm()&0o222 == 0 {
		return "", errors.New("the folder is read-only")
	}
	f, err := os.CreateTemp(filepath.Dir(path), stagePrefix+"*")
	if err != nil {
		return "", err
	}
	mode := fs.FileMode(0o644)
	if info, err := os.Stat(path); err == nil {
		mode = info.Mode().Perm()
	}
	_, err = f.Write(text)
	return f.Name(), cmp.Or(err, f.Chmod(mode), f.Close())
}

func commit(path string, text []byte, staged string) error {
	if text == nil {
		return os.Remove(path)
	}
	err := os.Rename(staged, path)
	if errors.Is(err, fs.ErrNotExist) { // another run has swept the folder
		if staged, err = stage(path, text); err == nil {
			err = os.Rename(staged, path)
		}
		_ = os.Remove(staged)
	}
	return err
}

func rollBack(done []Change) (err error) {
	for _, c := range slices.Backward(done) {
		staged, stageErr := stage(c.Path, c.Old)
		if stageErr == nil {
			stageErr = commit(c.Path, c.Old, staged)
		}
		_ = os.Remove(staged)
		err = errors.Join(err, stageErr)
	}
	return err
}
