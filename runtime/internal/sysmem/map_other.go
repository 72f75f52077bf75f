//go:build !unix && !windows

package sysmem

import (
	"sync"
	"unsafe"
)

// With no mmap (wasm, Plan 9) the Go heap stands in. Running out of it is
// fatal, so requests that no such system could meet are refused here.
const maxMap = 1 << 30

// mapped keeps alive the memory that only other mapped memory points to.
var mapped sync.Map

// Map returns n bytes, or nil.
func Map(n int) []byte {
	if n > maxMap {
		return nil
	}
	b := make([]byte, uintptr(n)+PageSize)
	addr := uintptr(unsafe.Pointer(&b[0]))
	b = b[RoundUp(addr, PageSize)-addr:][:n:n]
	mapped.Store(&b[0], nil)
	return b
}

// Unmap takes back exactly what Map returned.
func Unmap(b []byte) { mapped.Delete(&b[0]) }
