//go:build amd64 || arm64

package gort

import "unsafe"

// G returns the runtime's record of the calling goroutine, or nil on processors
// for which this package has no assembly.
func G() unsafe.Pointer

// ThreadG returns the address of a C function that gives the calling thread's g,
// which is nil on a thread that Go does not know. It returns 0 where G returns nil.
func ThreadG() uintptr

func threadG() //nolint:unused // by the assembly
