package base

import (
	"math"
	"sync/atomic"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/queue"
	"github.com/dbgheap/dbgheap/runtime/internal/sysmem"
)

const (
	spanBytes = 512 << 10
	minSlots  = 8

	// margin pads both ends of a span, so that a write just outside the first
	// or last slot is damage to report and not a crash.
	margin = 512

	noSlot    = math.MaxUint16
	slotInUse = noSlot - 1
	divShift  = 40 // exact while offset*SlotSize < 1<<divShift
)

// A Layout is the part of a span that says where its slots are. C makes spans of
// its own with the same start, and reads ours: struct layout in cbridge/heap.h.
type Layout struct {
	Newest     atomic.Int64 // for the caller: at least its latest stamp on any slot
	reciprocal uint64
	first      unsafe.Pointer
	SlotSize   uintptr
	Meta       unsafe.Pointer // Heap.MetaSize bytes for each slot
	Slots      uint32
	Carved     uint32 // slots from here on were never used
}

// Slot returns the address of slot i.
func (s *Layout) Slot(i uint32) unsafe.Pointer { return unsafe.Add(s.first, uintptr(i)*s.SlotSize) }

// Index returns the slot that holds addr, an address in the span. It reports
// false for the margins.
func (s *Layout) Index(addr uintptr) (uint32, bool) {
	offset := addr - uintptr(s.first)
	return uint32(uint64(offset) * s.reciprocal >> divShift), offset < uintptr(s.Slots)*s.SlotSize
}

// A Span is a run of equal slots. It lies at the start of its own metadata, off the Go heap.
type Span struct {
	Layout
	links []uint16 // the free list, or slotInUse
	free  uint16
	used  uint32
	class int

	open, all queue.Link[Span] // in its class's list, and in its heap's
	mem, meta []byte
}

// Dedicated reports whether the span was mapped for one block, which therefore
// starts out as zeros.
func (s *Span) Dedicated() bool { return s.class == largeClass }

// spanHeader keeps a Span off the cache lines of its slots' metadata.
const spanHeader = 256

func (h *Heap) newSpan(class int, slotSize uintptr) *Span {
	slots, reciprocal := uintptr(1), uint64(0)
	if class != largeClass {
		slots = max((spanBytes-2*margin-h.Skew)/slotSize, minSlots)
		reciprocal = (1<<divShift-1)/uint64(slotSize) + 1
	}
	mem := sysmem.Map(int(sysmem.RoundUp(slots*slotSize+2*margin+h.Skew, sysmem.PageSize)))
	if mem == nil {
		return nil
	}
	s := h.register(mem, slots, func(s *Span) {
		s.first, s.SlotSize, s.reciprocal, s.class = unsafe.Pointer(&mem[margin+h.Skew]), slotSize, reciprocal, class
	})
	if s == nil {
		sysmem.Unmap(mem)
	}
	return s
}

// register makes the Span of mem, has fill complete it, and enters it in the page map.
//
//go:nocheckptr
func (h *Heap) register(mem []byte, slots uintptr, fill func(*Span)) *Span {
	tables.Lock()
	defer tables.Unlock()
	meta := allocMeta(spanHeader + slots*(h.MetaSize+2))
	if meta == nil {
		return nil
	}
	s := (*Span)(unsafe.Pointer(&meta[0]))
	s.mem, s.meta, s.free, s.Slots, s.Meta = mem, meta, noSlot, uint32(slots), unsafe.Pointer(&meta[spanHeader])
	s.links = unsafe.Slice((*uint16)(unsafe.Add(s.Meta, slots*h.MetaSize)), slots)
	s.open.Value, s.all.Value = s, s
	if fill(s); !mapPages(mem, &s.Layout) {
		mapPages(mem, nil)
		freeMeta(meta)
		return nil
	}
	h.spans.Push(&s.all)
	return s
}

func (s *Span) release() {
	mem := s.mem
	tables.Lock()
	s.all.Remove()
	mapPages(mem, nil)
	freeMeta(s.meta)
	tables.Unlock()
	sysmem.Unmap(mem)
}
