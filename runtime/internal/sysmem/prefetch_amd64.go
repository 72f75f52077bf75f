package sysmem

import "unsafe"

// Prefetch starts loading the cache line at record, and those of n bytes at p, for
// writing. It never faults.
//
//go:noescape
func Prefetch(record, p unsafe.Pointer, n uintptr)
