package entry

import (
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
)

// Malloc is dbgheap.Malloc.
func Malloc(s Site, size int) []byte { return heap.Process.AllocBytes(s, size, 0, false) }

// Calloc is dbgheap.Calloc.
func Calloc(s Site, count, size int) []byte {
	return heap.Process.AllocBytes(s, base.Product(count, size), 0, true)
}

// AlignedMalloc is dbgheap.AlignedMalloc.
func AlignedMalloc(s Site, size, align int) []byte {
	return heap.Process.AllocBytes(s, size, base.CheckAlign(align), false)
}

// Realloc is dbgheap.Realloc.
func Realloc(s Site, b []byte, size int) []byte { return heap.Process.ReallocBytes(s, b, size, 0) }

// AlignedRealloc is dbgheap.AlignedRealloc.
func AlignedRealloc(s Site, b []byte, size, align int) []byte {
	return heap.Process.ReallocBytes(s, b, size, base.CheckAlign(align))
}

// Free is dbgheap.Free.
func Free(s Site, b []byte) {
	heap.Process.Free(s, base.Start(b), ledger.FamilyMalloc, ledger.AnyUse)
}

// New is dbgheap.New.
func New[T any](s Site) *T { return heap.NewValue[T](heap.Process, s) }

// NewSlice is dbgheap.NewSlice.
func NewSlice[T any](s Site, n int) []T { return heap.NewSlice[T](heap.Process, s, n) }

// Delete is dbgheap.Delete.
func Delete[T any](s Site, p *T) {
	heap.Process.Free(s, unsafe.Pointer(p), ledger.FamilyNew, ledger.AnyUse)
}

// DeleteSlice is dbgheap.DeleteSlice.
func DeleteSlice[T any](s Site, values []T) {
	heap.Process.Free(s, base.Start(values), ledger.FamilyNew, ledger.AnyUse)
}
