//go:build unix

package launch

import (
	"os"

	"golang.org/x/sys/unix"
)

// inForeground reports whether this process gets the signals of a terminal's keys.
func inForeground() bool {
	tty, err := os.Open("/dev/tty")
	if err != nil {
		return false
	}
	defer func() { _ = tty.Close() }()
	foreground, err := unix.IoctlGetInt(int(tty.Fd()), unix.TIOCGPGRP)
	own, _ := unix.Getpgid(0)
	return err == nil && int32(foreground) == int32(own)
}
