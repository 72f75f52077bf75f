package entry

import (
	"errors"
	"sync"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/heap"
)

// An Allocator names one of the user's own allocators.
type Allocator struct {
	Name, Family string
	Options      heap.Options
}

// The options of an Allocator.
const (
	NoLeak       = heap.NoLeak
	Hold         = heap.Hold
	Guard        = heap.Guard
	InC          = heap.InC
	AllocUnseen  = heap.AllocUnseen
	FreeUnseen   = heap.FreeUnseen
	FreedByCFree = heap.FreedByCFree
)

// ErrRefused is the error of an allocator whose call was made to fail.
var ErrRefused = errors.New("dbgheap: the allocation was made to fail")

// Alloc starts a call to a's alloc function.
func (a Allocator) Alloc(s Site) heap.AllocCall { return heap.BeginAlloc(heap.Spec(a), s) }

// Free starts a call to a's free function.
func (a Allocator) Free(s Site, r heap.Ref) heap.FreeCall { return heap.BeginFree(heap.Spec(a), s, r) }

// Realloc starts the freeing half of a call to a's realloc function.
func (a Allocator) Realloc(s Site, r heap.Ref) heap.FreeCall {
	return heap.BeginRealloc(heap.Spec(a), s, r)
}

// Pointer is for files that do not import unsafe.
type Pointer = unsafe.Pointer

// Int is for code that may have shadowed int.
type Int = int

// Bytes refers to a block that is a byte slice.
func Bytes(b []byte) heap.Ref { return heap.BytesRef(b) }

// Raw refers to a block whose pointer type says nothing of its size.
func Raw(pointer any) heap.Ref { return heap.RawRef(pointer) }

// Any refers to a block of any other type.
func Any(v any) heap.Ref { return heap.AnyRef(v) }

// Field refers to the block in a field of a struct handle.
func Field(v any, name string) heap.Ref { return heap.FieldRef(v, name) }

// A CheckedPool stands in for a sync.Pool at one call.
type CheckedPool struct {
	site  Site
	pool  *sync.Pool
	leaks bool
}

// Pool returns p, checked.
func Pool(s Site, leaks bool, p *sync.Pool) CheckedPool { return CheckedPool{s, p, leaks} }

// Get is sync.Pool.Get.
func (p CheckedPool) Get() any { return heap.PoolGet(p.site, p.pool, p.leaks) }

// Put is sync.Pool.Put.
func (p CheckedPool) Put(v any) { heap.PoolPut(p.site, p.pool, v) }
