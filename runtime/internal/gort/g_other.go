//go:build !amd64 && !arm64

package gort

import "unsafe"

// G returns the runtime's record of the calling goroutine, or nil on processors
// for which this package has no assembly.
func G() unsafe.Pointer { return nil }

// ThreadG returns the address of a C function that gives the calling thread's g.
// It returns 0 where G returns nil.
func ThreadG() uintptr { return 0 }
