package heap

import (
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/sysmem"
)

const (
	// A freed block above sparseSize gives its inner pages back at once. They
	// then read as zeros, which are checked as 0xDD would be.
	sparseSize = 4 << 20

	minCharge   = 16
	pagedCharge = 256 // each paged block also holds scarce mappings
)

// quarantine is a ring of freed slab blocks. It keeps the latest
// settings.Quarantine bytes.
var quarantine ring

type ring struct {
	entries    []entry // a power of two long
	head, tail uint64  // counts of blocks ever added and removed
	bytes      int64
}

type entry struct {
	span   *base.Span
	slot   uint32
	charge uint32
}

// charge returns how much of the quarantine a block takes up. No block counts
// for more than a quarter, so one large free does not flush out all the rest.
func charge(size int) int64 {
	return max(min(int64(size), maxCharge), minCharge)
}

var maxCharge = min(settings.Quarantine/4, 1<<30)

func (q *ring) at(n uint64) *entry { return &q.entries[n&uint64(len(q.entries)-1)] }

func (q *ring) add(b *block) {
	cost := charge(b.size)
	if b.size > sparseSize && !b.is(delayed) && sysmem.Discard(b.innerPages()) {
		b.bits |= sparse
		head, tail := b.edges()
		fill(head, &freedBytes)
		fill(tail, &freedBytes)
	} else {
		fill(b.bytes(), &freedBytes)
	}
	if b.is(paged) {
		seal(b)
		cost = max(cost, pagedCharge)
	}
	if b.is(delayed) {
		return
	}

	q.push(b.span, b.slot, cost)
}

func (q *ring) push(s *base.Span, slot uint32, cost int64) {
	if q.head-q.tail == uint64(len(q.entries)) {
		q.grow()
	}
	*q.at(q.head) = entry{s, slot, uint32(cost)}
	q.head++
	q.bytes += cost
	for q.tail != q.head {
		e := q.at(q.tail)
		if q.bytes-int64(e.charge) < settings.Quarantine {
			break
		}
		q.tail++
		q.bytes -= int64(e.charge)
		if untouched(e.span, e.slot) {
			slabs.Free(e.span, e.slot)
		} else {
			evict(e)
		}
	}
}

// prefetch readies the block that is to leave a few frees from now.
func (q *ring) prefetch() {
	const ahead = 8
	if q.head-q.tail > ahead {
		e := q.at(q.tail + ahead)
		prefetch(e.span, e.slot)
	}
}

func evict(e *entry) {
	var b block
	b.setSlot(e.span, e.slot)
	if b.is(paged) {
		if !unseal(&b) {
			return // the slot is lost, which is better than handing it out sealed
		}
	} else {
		inspect(&b, nil, false)
	}
	slabs.Free(e.span, e.slot)
}

func (q *ring) grow() {
	old := *q
	q.entries = make([]entry, max(2*len(old.entries), 1024))
	for n := q.tail; n != q.head; n++ {
		*q.at(n) = *old.at(n)
	}
}

// since yields the blocks that were added after the ring's head was mark.
func (q *ring) since(mark uint64) func(yield func(*block) bool) {
	return func(yield func(*block) bool) {
		var b block
		for n := max(mark, q.tail); n != q.head; n++ {
			if b.setSlot(q.at(n).span, q.at(n).slot); !yield(&b) {
				return
			}
		}
	}
}

// innerPages returns the whole pages of a large block, less 64 KiB at each end.
func (b *block) innerPages() []byte {
	const edge = 64 << 10
	addr := uintptr(b.data)
	from := sysmem.RoundUp(addr+edge, sysmem.PageSize) - addr
	to := (addr+uintptr(b.size)-edge)&^(sysmem.PageSize-1) - addr
	return b.bytes()[from:to]
}

// edges returns the bytes before and after innerPages.
func (b *block) edges() (head, tail []byte) {
	inner := b.innerPages()
	from := int(uintptr(unsafe.Pointer(&inner[0])) - uintptr(b.data))
	return b.bytes()[:from], b.bytes()[from+len(inner):]
}
