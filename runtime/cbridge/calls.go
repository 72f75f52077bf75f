//go:build cgo

package cbridge

import (
	"math"
	"syscall"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

// Pointer is for files that do not import unsafe.
type Pointer = unsafe.Pointer

// Size is for code that may have shadowed uint64.
type Size = uint64

// clamp turns a size that no int holds into one that cannot be had.
func clamp(n Size) int { return int(min(n, math.MaxInt)) }

// Malloc is C.malloc, which never returns nil.
func Malloc(s site.Site, n Size) Pointer { return mustAlloc(s, clamp(n), 0) }

func mustAlloc(s site.Site, size, align int) Pointer {
	if sampling {
		return heap.MustHave(realMalloc(Size(max(size, 1))), size)
	}
	return heap.MustHave(heap.Process.Alloc(s, ledger.Request{Size: size, Align: align, Family: ledger.FamilyC, Infallible: true}), size)
}

// CString is C.CString.
func CString(s site.Site, text string) Pointer {
	p := mustAlloc(s, len(text)+1, 1) // unaligned, it can end right at a guard page
	b := unsafe.Slice((*byte)(p), len(text)+1)
	b[copy(b, text)] = 0
	return p
}

// CBytes is C.CBytes.
func CBytes(s site.Site, b []byte) Pointer {
	p := mustAlloc(s, len(b), 0)
	copy(unsafe.Slice((*byte)(p), len(b)), b)
	return p
}

// Calloc is C.calloc.
func Calloc(s site.Site, count, size Size) Pointer {
	if sampling {
		return realCalloc(count, size)
	}
	return heap.Process.Alloc(s, ledger.Request{Size: base.Product(clamp(count), clamp(size)), Family: ledger.FamilyC, Zero: true})
}

// CallocErrno is C.calloc with two results.
func CallocErrno(s site.Site, count, size Size) (Pointer, error) {
	if p := Calloc(s, count, size); p != nil {
		return p, nil
	}
	return nil, syscall.ENOMEM
}

// Realloc is C.realloc.
func Realloc(s site.Site, p Pointer, n Size) Pointer {
	if sampling {
		return reallocInC(s, p, n)
	}
	moved, ours := heap.Process.Realloc(s, p, ledger.Request{Size: clamp(n), Family: ledger.FamilyC})
	if !ours {
		return reallocInC(s, p, n)
	}
	return moved
}

// ReallocErrno is C.realloc with two results.
func ReallocErrno(s site.Site, p Pointer, n Size) (Pointer, error) {
	if moved := Realloc(s, p, n); moved != nil || n == 0 {
		return moved, nil
	}
	return nil, syscall.ENOMEM
}

// Free is C.free.
func Free(s site.Site, p Pointer) {
	if !heap.Process.Free(s, p, ledger.FamilyC, ledger.AnyUse) {
		freeInC(s, p)
	}
}

// FreeErrno is C.free with two results.
func FreeErrno(s site.Site, p Pointer) (void [0]byte, err error) {
	Free(s, p)
	return void, nil
}
