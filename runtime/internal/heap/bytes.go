package heap

import (
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

// AllocBytes is Alloc for package dbgheap's byte slices.
func AllocBytes(s site.Site, size, align int, zero bool) []byte {
	return bytesAt(alloc(site.Intern(s), &Request{Size: base.CheckSize(size), Align: align, Zero: zero}), size)
}

// ReallocBytes is Realloc for package dbgheap's byte slices.
func ReallocBytes(s site.Site, b []byte, size, align int) []byte {
	p, _ := Realloc(s, base.Start(b), Request{Size: base.CheckSize(size), Align: align})
	return bytesAt(p, size)
}

func bytesAt(p unsafe.Pointer, size int) []byte {
	if p == nil {
		return nil
	}
	return unsafe.Slice((*byte)(p), size)
}
