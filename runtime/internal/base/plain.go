package base

import (
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/spin"
)

// plain is the release build's heap, with a lock for each size class.
var (
	plain      Heap
	plainLocks [numClasses]spin.Lock
)

// Malloc returns size bytes at a multiple of align, a power of two, or nil.
func Malloc(size, align int, zero bool) []byte {
	need := uintptr(size)
	if align > MaxAlign {
		return nil
	} else if align > Align {
		need = max(need, 1) + uintptr(align) - Align
	}
	class, _ := classOf(need)
	plainLocks[class].Lock()
	s, i := plain.Alloc(need)
	plainLocks[class].Unlock()
	if s == nil {
		return nil
	}
	p := s.Slot(i)
	b := unsafe.Slice((*byte)(unsafe.Add(p, -uintptr(p)&uintptr(align-1))), size)
	if zero && !s.Dedicated() {
		clear(b)
	}
	return b
}

// Free gives back the block at p, which came from Malloc.
func Free(p unsafe.Pointer) {
	s, i := locate(p)
	lock := &plainLocks[s.class]
	lock.Lock()
	if !s.InUse(i) {
		lock.Unlock()
		panic("dbgheap: double free; build with -tags dbgheap to see the lines")
	}
	plain.Free(s, i)
	lock.Unlock()
}

// Usable returns the bytes from p, which came from Malloc, to the end of its slot.
func Usable(p unsafe.Pointer) []byte {
	s, i := locate(p)
	return unsafe.Slice((*byte)(p), uintptr(s.Slot(i))+s.SlotSize-uintptr(p))
}

func locate(p unsafe.Pointer) (*Span, uint32) {
	if s := Find(uintptr(p)); s != nil {
		if i, ok := s.Index(uintptr(p)); ok {
			return s, i
		}
	}
	panic("dbgheap: invalid free; build with -tags dbgheap to see the lines")
}
