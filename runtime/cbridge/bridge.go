package cbridge

/*
#cgo linux LDFLAGS: -ldl -lpthread
#cgo CPPFLAGS: -DDBGHEAP_BRIDGE
#cgo noescape dbgheap_peek
#cgo nocallback dbgheap_peek
#include <stdlib.h>
#include "heap.h"
#include "lend.h"
*/
import "C"

import (
	"runtime"
	"runtime/debug"
	"slices"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/exit"
	"github.com/dbgheap/dbgheap/runtime/internal/fallback"
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/native"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

// The structs that both sides read must agree, at least in size.
var (
	_ [unsafe.Sizeof(native.Shared{})]byte = [C.sizeof_struct_shared_state]byte{}
	_ [unsafe.Sizeof(native.Note{})]byte   = [C.sizeof_struct_note]byte{}
	_ [unsafe.Sizeof(base.Layout{})]byte   = [C.sizeof_struct_layout]byte{}
	_ [unsafe.Sizeof(ledger.Record{})]byte = [C.sizeof_struct_record]byte{}
)

// sampling is set if C.malloc is to go to C, where blocks are sampled.
var sampling bool

func init() {
	settings := report.Settings
	mode := C.int(C.mode_check)
	if settings.NoNative {
		mode = C.mode_off
	} else if settings.Sample > 0 {
		mode = C.mode_sample
	}
	source := heap.Process.Native()
	source.Connect((*native.Shared)(unsafe.Pointer(&C.dbgheap_shared)), calls{})
	redirected := C.redirected != 0 && !settings.NoInterpose
	seen := C.dbgheap_attach(mode, asInt(!settings.NoInterpose && !redirected))
	library := isLibrary()
	source.Start(native.Sight{
		Frees: seen&C.sees_frees != 0 || redirected, Mallocs: seen&C.sees_mallocs != 0, RealHeap: seen&C.has_real_heap != 0,
		Library: library, Unseen: unseen[runtime.GOOS],
	})
	sampling = settings.Sample > 0 && seen&C.sees_mallocs != 0

	if seen&C.sees_frees == 0 {
		heap.Process.FallBack(realHeap(redirected))
	}
	if library {
		exit.AsLibrary()
	}
	if settings.Sample == 0 {
		C.dbgheap_watch_end(asInt(library))
	}
}

// unseen says, by system, which native blocks are not checked where the others are.
var unseen = map[string]string{"windows": "the blocks that DLLs and _aligned_malloc allocate were not checked (Windows)"}

// realHeap returns the C library's allocator. With redirected, lend.c knows its blocks when C frees them.
func realHeap(redirected bool) fallback.RealHeap {
	h := fallback.RealHeap{
		Malloc: func(size int) Pointer { return realMalloc(Size(size)) },
		Usable: func(p Pointer) int { return max(int(C.dbgheap_usable(p)), 1) },
		Free:   func(p Pointer) { C.free(p) },
	}
	if redirected {
		h.Malloc = func(size int) Pointer { return C.dbgheap_lend(C.size_t(size)) }
		h.Free = func(p Pointer) { C.dbgheap_take_back(p) }
	}
	return h
}

func asInt(b bool) C.int {
	if b {
		return 1
	}
	return 0
}

func isLibrary() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.ContainsFunc(info.Settings, func(s debug.BuildSetting) bool {
		return s.Key == "-buildmode" && (s.Value == "c-archive" || s.Value == "c-shared")
	})
}

func realMalloc(n Size) Pointer { return C.dbgheap_malloc(C.size_t(clamp(n))) }

func realCalloc(count, size Size) Pointer {
	return C.calloc(C.size_t(clamp(count)), C.size_t(clamp(size)))
}

// freeInC frees a pointer that is not one of Go's blocks, and reports at once what that shows.
func freeInC(s site.Site, p Pointer) {
	C.dbgheap_free_at(p, C.uint32_t(site.ID(s)))
	heap.Process.ReadNotes()
}

func reallocInC(s site.Site, p Pointer, n Size) Pointer {
	moved := C.dbgheap_realloc_at(p, C.size_t(clamp(n)), C.uint32_t(site.ID(s)))
	heap.Process.ReadNotes()
	return moved
}

// calls implements native.Calls.
type calls struct{}

func (calls) Peek(to []uintptr, from uintptr) {
	C.dbgheap_peek((*C.uintptr_t)(unsafe.Pointer(&to[0])), C.uintptr_t(from), C.size_t(len(to)))
}

func (calls) ThreadG(function uintptr) uintptr {
	return uintptr(C.dbgheap_thread_g(C.uintptr_t(function)))
}

func (calls) Issued() int64 { return int64(C.dbgheap_issued()) }

func (calls) GoStack() uint32 { return uint32(C.dbgheap_go_stack()) }

func (calls) Registers(threads []int32) []uintptr {
	words := make([]uintptr, len(threads)*C.register_words)
	C.dbgheap_registers((*C.int32_t)(&threads[0]), C.size_t(len(threads)), (*C.uintptr_t)(unsafe.Pointer(&words[0])))
	return words
}

//export dbgheapLastWords
func dbgheapLastWords(addr, pc C.uintptr_t) { heap.Process.LastWords(uintptr(addr), uintptr(pc)) }

//export dbgheapHostExits
func dbgheapHostExits() C.int { return C.int(exit.Code(0)) }
