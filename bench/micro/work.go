// Package micro holds the work that is timed. The same text is built plain, with
// -asan, and rewritten by dbgheapgen.
package micro

// #include <stdlib.h>
import "C"

import (
	"sync"
	"unsafe"
)

func malloc(size int) unsafe.Pointer { return C.malloc(C.size_t(size)) }

func free(p unsafe.Pointer) { C.free(p) }

func mallocFree(size int) { C.free(C.malloc(C.size_t(size))) }

func cstringFree(s string) { C.free(unsafe.Pointer(C.CString(s))) }

func helpersFree(size int) { C.free(outer(size)) }

//dbgheap:helper client=4
func outer(size int) unsafe.Pointer { return inner(size) }

//dbgheap:helper
func inner(size int) unsafe.Pointer { return C.malloc(C.size_t(size)) }

//dbgheap:pool
var buffers = sync.Pool{New: func() any { return new(make([]byte, 64)) }}

func getPut() { buffers.Put(buffers.Get()) }

// cAllocator is an arrow allocator over malloc.
type cAllocator struct{}

func (cAllocator) Allocate(size int) []byte { return unsafe.Slice((*byte)(malloc(size)), size) }

func (cAllocator) Free(b []byte) { free(unsafe.Pointer(&b[0])) }

func (cAllocator) Reallocate(size int, b []byte) []byte {
	return unsafe.Slice((*byte)(C.realloc(unsafe.Pointer(&b[0]), C.size_t(size))), size)
}

var lastMade []byte // or the plain build would use the stack

// tracked is a marked allocator over the Go heap.
type tracked struct{}

//dbgheap:alloc
func (tracked) get(size int) []byte {
	lastMade = make([]byte, size)
	return lastMade
}

//dbgheap:free
func (tracked) put([]byte) {}

func trackedPair(size int) { tracked{}.put(tracked{}.get(size)) }
