package heap

import (
	"math"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
	"github.com/dbgheap/dbgheap/runtime/internal/sysmem"
)

const (
	guardSize    = 8
	maxRearGuard = 256 // of a slot's slack, this much is guard

	maxSize = math.MaxInt - 2*base.MaxAlign
)

// create makes the block that t admitted. It leaves b.data nil if it cannot.
func create(b *block, t *ticket, r *Request) {
	if r.Size > maxSize || r.Align > base.MaxAlign {
		return
	}
	switch {
	case r.Family == FamilyC && realHeap != nil:
		createFallback(b, r)
	case settings.Pages && createPaged(b, t, r):
	case r.Align > base.Align:
		t.align(r.Align)
		createSlab(b, t, r, uintptr(r.Align), aligned)
	default:
		createSlab(b, t, r, 0, 0)
	}
	if b.data == nil {
		return
	}
	enroll(b, t, r.Family)
	switch {
	case !r.Zero:
		fill(b.bytes(), &newBytes)
	case b.span == nil || !b.span.Dedicated():
		clear(b.bytes())
	}
	if b.is(paged) {
		journal(b)
	}
}

// createSlab takes a slot with extra bytes to spare, and writes the guards.
func createSlab(b *block, t *ticket, r *Request, extra uintptr, layout uint32) {
	s, i := slabs.Alloc(uintptr(r.Size) + 2*guardSize + extra)
	if s == nil {
		return
	}
	s.Newest = books.Request + 1
	*recordOf(s, i) = record{origin: t.origin.ID, slack: uint32(s.SlotSize - uintptr(r.Size)), bits: layout}
	b.setSlot(s, i)
	fill(b.front(), &guardBytes)
	fill(b.rear(), &guardBytes)
}

func recordOf(s *base.Span, i uint32) *record {
	return (*record)(unsafe.Add(s.Meta, uintptr(i)*unsafe.Sizeof(record{})))
}

func (b *block) setSlot(s *base.Span, i uint32) {
	r := recordOf(s, i)
	b.record, b.span, b.slot, b.ext = r, s, i, nil
	b.data, b.size = unsafe.Add(s.Slot(i), guardSize), int(s.SlotSize-uintptr(r.slack))
	if r.is(aligned | paged) {
		b.place()
	}
}

// place moves b.data from the start of the slot to where its layout wants it.
func (b *block) place() {
	align := uintptr(site.ByID(b.origin).Align)
	if align == 0 {
		align = base.Align
	}
	addr := sysmem.RoundUp(uintptr(b.data), align)
	if b.is(paged) {
		addr = (b.end() - uintptr(b.size)) &^ (align - 1)
	}
	b.data = unsafe.Add(b.data, addr-uintptr(b.data))
}

// end returns the address at which the slot ends, or its guard page starts.
func (b *block) end() uintptr {
	end := uintptr(b.span.Slot(b.slot)) + b.span.SlotSize
	if b.is(paged) {
		end = end&^(sysmem.PageSize-1) - sysmem.PageSize
	}
	return end
}

func (b *block) front() []byte {
	return (*[guardSize]byte)(unsafe.Add(b.data, -guardSize))[:]
}

func (b *block) rear() []byte {
	p := unsafe.Add(b.data, b.size)
	return unsafe.Slice((*byte)(p), min(b.end()-uintptr(p), maxRearGuard))
}
