// Package base is the allocator under both builds: size classes over memory
// mapped from the system, with no cgo and no Go allocation per block.
//
// A [Span] is one mapping cut into equal slots. Blocks above maxSlot get a span
// to themselves, which is unmapped when they are freed. A span's free list and
// the caller's per-slot metadata lie in a separate, fenced mapping (meta.go),
// so no write to a slot can reach them. A two-level page map (pagemap.go) finds
// the span of any address in constant time.
package base

import (
	"math"
	"math/bits"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/sysmem"
)

const (
	// Align is the granule of slot sizes.
	Align = 16

	maxSlot    = 256<<10 + Align
	numClasses = 65 + 8*8 + 1 // the last is for blocks above maxSlot
	largeClass = numClasses - 1
	spanBytes  = 512 << 10
	minSlots   = 8

	// margin pads both ends of a span, so that a write just outside the first
	// or last slot is damage to report and not a crash.
	margin = 512

	noSlot    = math.MaxUint16
	slotInUse = noSlot - 1
	divShift  = 40 // exact while offset*SlotSize < 1<<divShift
)

// A Heap hands out slots. The caller serialises calls for the same size class.
type Heap struct {
	MetaSize uintptr // bytes of zeroed metadata per slot
	Skew     uintptr // slots start this far past a multiple of Align
	classes  [numClasses]class
}

type class struct {
	open  *Span // spans with a free slot, and full ones that Alloc has yet to drop
	spare *Span // one empty span is kept, so that a boundary does not thrash
}

// A Span is a run of equal slots.
type Span struct {
	SlotSize uintptr
	Meta     unsafe.Pointer
	Carved   uint32 // slots from here on were never used
	Newest   int64  // for the caller: its latest stamp on any slot

	first      unsafe.Pointer
	reciprocal uint64
	links      []uint16
	free       uint16
	open       bool // on its class's list
	used       uint32
	class      int
	id         uint32
	prev, next *Span
	mem, meta  []byte
}

// classOf rounds size up to its class: steps of 16 bytes to 1 KiB, then eight
// steps per doubling. Those are 16 bytes over, to fit a round size with its guards.
func classOf(size uintptr) (index int, slotSize uintptr) {
	switch {
	case size <= 1024+Align:
		n := (max(size, 1) - 1) / Align
		return int(n), (n + 1) * Align
	case size <= maxSlot:
		shift := bits.Len(uint(size-Align-1)) - 4
		n := (size - Align - 1) >> shift
		return 65 + (shift-7)*8 + int(n-8), (n+1)<<shift + Align
	}
	return largeClass, sysmem.RoundUp(size, Align)
}

// Alloc returns a slot of at least size bytes, or a nil span.
func (h *Heap) Alloc(size uintptr) (*Span, uint32) {
	index, slotSize := classOf(size)
	c := &h.classes[index]
	s := c.open
	for ; s != nil && int(s.used) == len(s.links); s = c.open {
		c.remove(s)
	}
	if s == nil {
		if size > math.MaxInt-1<<20 {
			return nil, 0
		}
		if s = h.newSpan(index, slotSize); s == nil {
			return nil, 0
		}
		if index != largeClass {
			c.push(s)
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
	return s, i
}

// Free takes back a slot, and may unmap its span.
func (h *Heap) Free(s *Span, i uint32) {
	if s.class == largeClass {
		s.release()
		return
	}
	c := &h.classes[s.class]
	if !s.open {
		c.push(s)
	}
	s.links[i] = s.free
	s.free = uint16(i)
	s.used--
	if s.used == 0 && c.spare != s {
		if old := c.spare; old != nil && old.used == 0 {
			c.remove(old)
			old.release()
		}
		c.spare = s
	}
}

func (c *class) push(s *Span) {
	s.prev, s.next, s.open = nil, c.open, true
	if c.open != nil {
		c.open.prev = s
	}
	c.open = s
}

func (c *class) remove(s *Span) {
	if s.prev != nil {
		s.prev.next = s.next
	} else {
		c.open = s.next
	}
	if s.next != nil {
		s.next.prev = s.prev
	}
	s.prev, s.next, s.open = nil, nil, false
}

func (h *Heap) newSpan(class int, slotSize uintptr) *Span {
	s := &Span{SlotSize: slotSize, class: class, free: noSlot}
	slots := uintptr(1)
	if class != largeClass {
		slots = max((spanBytes-2*margin-h.Skew)/slotSize, minSlots)
		s.reciprocal = (1<<divShift-1)/uint64(slotSize) + 1
	}
	s.mem = sysmem.Map(int(sysmem.RoundUp(slots*slotSize+2*margin+h.Skew, sysmem.PageSize)))
	if s.mem == nil {
		return nil
	}
	s.first = unsafe.Pointer(&s.mem[margin+h.Skew])

	tables.Lock()
	defer tables.Unlock()
	if s.meta = allocMeta(slots * (h.MetaSize + 2)); s.meta != nil {
		s.Meta = unsafe.Pointer(&s.meta[0])
		s.links = unsafe.Slice((*uint16)(unsafe.Add(s.Meta, slots*h.MetaSize)), slots)
		if register(s) {
			return s
		}
		freeMeta(s.meta)
	}
	sysmem.Unmap(s.mem)
	return nil
}

func (s *Span) release() {
	tables.Lock()
	unregister(s)
	freeMeta(s.meta)
	tables.Unlock()
	sysmem.Unmap(s.mem)
}

// Slot returns the address of slot i.
func (s *Span) Slot(i uint32) unsafe.Pointer { return unsafe.Add(s.first, uintptr(i)*s.SlotSize) }

// Index returns the slot that holds addr, an address in the span. It reports
// false for the margins.
func (s *Span) Index(addr uintptr) (uint32, bool) {
	offset := addr - uintptr(s.first)
	return uint32(uint64(offset) * s.reciprocal >> divShift), offset < uintptr(len(s.links))*s.SlotSize
}

// InUse reports whether slot i is allocated.
func (s *Span) InUse(i uint32) bool { return s.links[i] == slotInUse }

// Dedicated reports whether the span was mapped for one block, which therefore
// starts out as zeros.
func (s *Span) Dedicated() bool { return s.class == largeClass }
