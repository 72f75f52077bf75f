//go:build !race

package unrace

import "unsafe"

// Enabled reports whether this build has the race detector.
const Enabled = false

// Works reports whether dbgheap hides no races in this build.
func Works() bool { return true }

func set(bool) State { return State{} }

// Write tells the detector of a write that does not happen.
func Write([]byte) {}

// Release and Acquire order goroutines for the detector, as a lock at p would.
func Release(unsafe.Pointer) {}

// Acquire is explained at Release.
func Acquire(unsafe.Pointer) {}
