//go:build !unix || aix

package cache

import (
	"os"
	"runtime"
)

// createLocked makes a file that is locked until it is closed, or returns nil.
// On Windows, a file that is open cannot be removed.
func createLocked(name string) *os.File {
	if runtime.GOOS != "windows" {
		return nil
	}
	f, _ := os.Create(name)
	return f
}

func isUnlocked(name string) bool { return os.Remove(name) == nil }
