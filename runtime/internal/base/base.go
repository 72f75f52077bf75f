// Package base is the allocator under both builds: size classes over memory
// mapped from the system, with no cgo and no Go allocation.
//
// A [Span] is one mapping cut into equal slots. Blocks above maxSlot get a span
// to themselves, which is unmapped when they are freed. A span's free list and
// the caller's per-slot metadata lie in a separate, fenced mapping (meta.go),
// so no write to a slot can reach them. A two-level page map (pagemap.go) finds
// the span of any address in constant time. A [Heap] has a lock for each size
// class, and a [Cache] in front of it spares a processor most visits to those.
package base

import (
	"math"
	"math/bits"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/queue"
	"github.com/dbgheap/dbgheap/runtime/internal/spin"
	"github.com/dbgheap/dbgheap/runtime/internal/sysmem"
)

const (
	// Align is the granule of slot sizes.
	Align = 16

	smallSlot  = 1024 + Align
	maxSlot    = 256<<10 + Align
	numClasses = 65 + 8*8 + 1 // the last is for blocks above maxSlot
	largeClass = numClasses - 1
)

// A Heap hands out slots. Its spans point to it, so it must lie off the Go heap.
type Heap struct {
	MetaSize uintptr // bytes of zeroed metadata per slot
	Skew     uintptr // slots start this far past a multiple of Align

	classes [numClasses]class
	spans   queue.List[Span] // guarded by tables
}

type class struct {
	lock  spin.Lock
	open  queue.List[Span] // spans with a free slot
	spare *Span            // one empty span is kept, so that a boundary does not thrash
	// filled is set once a span has been used up. The next is then likely to be, too.
	filled bool
}

// A Slot is one place in a span. The zero Slot is none.
type Slot struct {
	Span  *Span
	Index uint32
}

// New returns zeroed memory for a T that holds no Go pointer, off the Go heap and
// for good. It panics if the system has none.
//
//go:nocheckptr
func New[T any]() *T {
	tables.Lock()
	defer tables.Unlock()
	var t *T
	b := allocMeta(unsafe.Sizeof(*t))
	if b == nil {
		panic("dbgheap: out of memory for the heap's own tables")
	}
	return (*T)(unsafe.Pointer(&b[0]))
}

// classOf rounds size up to its class: steps of 16 bytes to 1 KiB, then eight
// steps per doubling. Those are 16 bytes over, to fit a round size with its guards.
func classOf(size uintptr) (index int, slotSize uintptr) {
	switch {
	case size <= smallSlot:
		n := (max(size, 1) - 1) / Align
		return int(n), (n + 1) * Align
	case size <= maxSlot:
		shift := bits.Len(uint(size-Align-1)) - 4
		n := (size - Align - 1) >> shift
		return 65 + (shift-7)*8 + int(n-8), (n+1)<<shift + Align
	}
	return largeClass, sysmem.RoundUp(size, Align)
}

// Alloc returns a slot of at least size bytes, or the zero Slot.
func (h *Heap) Alloc(size uintptr) Slot {
	if size > math.MaxInt-1<<20 {
		return Slot{}
	}
	index, slotSize := classOf(size)
	c := &h.classes[index]
	c.lock.Lock()
	slot := h.take(index, slotSize)
	c.lock.Unlock()
	return slot
}

// take is Alloc under the class's lock.
func (h *Heap) take(index int, slotSize uintptr) Slot {
	c := &h.classes[index]
	s := c.open.Newest()
	for ; s != nil && s.used == s.Slots; s = c.open.Newest() {
		s.open.Remove() // late, since its next visitor often frees a slot
		c.filled = true
	}
	if s == nil {
		if s = h.newSpan(index, slotSize); s == nil {
			return Slot{}
		}
		if index != largeClass {
			c.open.Push(&s.open)
		}
		if c.filled && slotSize <= sysmem.PageSize {
			sysmem.Populate(s.mem)
		}
	}
	i := uint32(s.free)
	if i == noSlot {
		i = s.Carved
		s.Carved++
	} else {
		s.free = s.links[i]
	}
	s.links[i] = slotInUse
	s.used++
	return Slot{s, i}
}

// Free takes back a slot, and may unmap its span. It reports false if the slot is free already.
func (h *Heap) Free(slot Slot) bool {
	c := &h.classes[slot.Span.class]
	c.lock.Lock()
	inUse := slot.Span.links[slot.Index] == slotInUse
	if inUse {
		c.put(slot)
	}
	c.lock.Unlock()
	return inUse
}

// put is Free under the class's lock.
func (c *class) put(slot Slot) {
	s := slot.Span
	if s.Dedicated() {
		s.release()
		return
	}
	if !s.open.In(&c.open) {
		c.open.Push(&s.open)
	}
	s.links[slot.Index] = s.free
	s.free = uint16(slot.Index)
	s.used--
	if s.used == 0 && c.spare != s {
		if old := c.spare; old != nil && old.used == 0 {
			old.open.Remove()
			old.release()
		}
		c.spare = s
	}
}

// Spans yields the heap's spans. The caller keeps them from coming and going.
func (h *Heap) Spans(yield func(*Span) bool) { h.spans.Backward(yield) }
