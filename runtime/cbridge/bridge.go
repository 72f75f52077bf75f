package cbridge

/*
#cgo linux LDFLAGS: -ldl
#include <stdlib.h>
#include "bridge.h"
*/
import "C"

import (
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

func init() {
	if pages := base.PageMap(); pages != nil && C.dbgheap_interpose(pages) != 0 {
		return
	}
	heap.FallBack(&heap.RealHeap{
		Malloc: func(size int) Pointer { return C.dbgheap_malloc(C.size_t(size)) },
		Usable: func(p Pointer) int { return max(int(C.dbgheap_usable(p)), 1) },
		Free:   realFree,
	})
}

func realFree(p Pointer) { C.free(p) }

func realRealloc(p Pointer, n Size) Pointer { return C.realloc(p, C.size_t(n)) }

//export dbgheapFreeFromC
func dbgheapFreeFromC(p unsafe.Pointer) {
	heap.Free(site.Caller(0), p, heap.Release{Family: heap.FamilyC, Use: heap.AnyUse, FromC: true})
}

//export dbgheapSizeFromC
func dbgheapSizeFromC(p unsafe.Pointer) C.size_t { return C.size_t(max(heap.Size(p), 0)) }
