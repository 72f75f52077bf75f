//go:build unix && !aix

package cache

import (
	"os"

	"golang.org/x/sys/unix"
)

// createLocked makes a file that is locked from the moment it has its name, until
// it is closed. It returns nil if it cannot.
func createLocked(name string) *os.File {
	f, err := os.Create(name + ".new")
	if err != nil {
		return nil
	}
	if !tryLock(f) || os.Rename(f.Name(), name) != nil {
		_ = f.Close()
		return nil
	}
	return f
}

func isUnlocked(name string) bool {
	f, err := os.OpenFile(name, os.O_RDWR, 0)
	if err != nil {
		return false
	}
	defer func() { _ = f.Close() }()
	return tryLock(f)
}

func tryLock(f *os.File) bool { return unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB) == nil }
