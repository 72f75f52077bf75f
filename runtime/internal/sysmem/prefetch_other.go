//go:build !amd64

package sysmem

import "unsafe"

// Prefetch would start loading memory into the cache.
func Prefetch(_, _ unsafe.Pointer, _ uintptr) {}
