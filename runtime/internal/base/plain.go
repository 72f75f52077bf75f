package base

import "unsafe"

// plain is the release build's heap. As a package variable it is off the Go heap.
var plain Heap

// Malloc returns size bytes at a multiple of align, a power of two, or nil.
func Malloc(size, align int, zero bool) []byte {
	need := uintptr(size)
	if align > MaxAlign {
		return nil
	} else if align > Align {
		need = max(need, 1) + uintptr(align) - Align
	}
	slot := plain.Alloc(need)
	if slot.Span == nil {
		return nil
	}
	p := slot.Span.Slot(slot.Index)
	b := unsafe.Slice((*byte)(unsafe.Add(p, -uintptr(p)&uintptr(align-1))), size)
	if zero && !slot.Span.Dedicated() {
		clear(b)
	}
	return b
}

// Free gives back the block at p, which came from Malloc.
func Free(p unsafe.Pointer) {
	if !plain.Free(locate(p)) {
		panic("dbgheap: double free; build with -tags dbgheap to see the lines")
	}
}

// Usable returns the bytes from p, which came from Malloc, to the end of its slot.
func Usable(p unsafe.Pointer) []byte {
	slot := locate(p)
	return unsafe.Slice((*byte)(p), uintptr(slot.Span.Slot(slot.Index))+slot.Span.SlotSize-uintptr(p))
}

func locate(p unsafe.Pointer) Slot {
	if s := Find(uintptr(p)); s != nil {
		if i, ok := s.Index(uintptr(p)); ok {
			return Slot{s, i}
		}
	}
	panic("dbgheap: invalid free; build with -tags dbgheap to see the lines")
}
