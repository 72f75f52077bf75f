package entry

import (
	"errors"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/custom"
	"github.com/dbgheap/dbgheap/runtime/internal/gort"
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/ref"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

// An Allocator names one of the user's own allocators.
type Allocator struct {
	Name, Family string
	Options      custom.Options
}

// The options of an Allocator.
const (
	NoLeak       = custom.NoLeak
	Hold         = custom.Hold
	Guard        = custom.Guard
	InC          = custom.InC
	AllocUnseen  = custom.AllocUnseen
	FreeUnseen   = custom.FreeUnseen
	FreedByCFree = custom.FreedByCFree
)

// ErrRefused is the error of an allocator whose call was made to fail.
var ErrRefused = errors.New("dbgheap: the allocation was made to fail")

// Alloc starts a call to a's alloc function.
func (a Allocator) Alloc(s Site) custom.AllocCall {
	return heap.Process.Custom.BeginAlloc(custom.Spec(a), s)
}

// Free starts a call to a's free function.
func (a Allocator) Free(s Site, r ref.Ref) custom.FreeCall {
	return heap.Process.Custom.BeginFree(custom.Spec(a), s, r)
}

// Realloc starts the freeing half of a call to a's realloc function.
func (a Allocator) Realloc(s Site, r ref.Ref) custom.FreeCall {
	return heap.Process.Custom.BeginRealloc(custom.Spec(a), s, r)
}

// ReceiverOf returns a number that is the same for method values with the same receiver.
func ReceiverOf(method any, ofInterface bool) uintptr { return gort.ReceiverOf(method, ofInterface) }

// Pointer is for files that do not import unsafe.
type Pointer = unsafe.Pointer

// Int is for code that may have shadowed int.
type Int = int

// Bytes refers to a block that is a byte slice.
func Bytes(b []byte) ref.Ref { return ref.Bytes(b) }

// Raw refers to a block whose pointer type says nothing of its size.
func Raw(pointer any) ref.Ref { return ref.Pointer(pointer) }

// Any refers to a block of any other type.
func Any(v any) ref.Ref {
	if unrace.Enabled {
		defer unrace.Hide().Restore()
	}
	return ref.Any(v)
}

// Field refers to the block in a field of a struct handle.
func Field(v any, name string) ref.Ref {
	if unrace.Enabled {
		defer unrace.Hide().Restore()
	}
	return ref.Field(v, name)
}
