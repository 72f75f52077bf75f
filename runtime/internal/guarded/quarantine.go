package guarded

import (
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/slab"
	"github.com/dbgheap/dbgheap/runtime/internal/sysmem"
)

// pagedCharge is the least that a block with a guard page weighs: it also holds scarce mappings.
const pagedCharge = 256

// A quarantine is a queue of freed blocks. Its ring is off the Go heap, so that a
// program that watches runtime.MemStats does not see it.
type quarantine struct {
	ring       []held // a power of two long
	mem        []byte // the ring's mapping
	head, tail uint64 // counts of blocks ever pushed and popped
	behind     int64  // the sum of the charges, but for the oldest block's; -1 if there is none
}

type held struct {
	span   *base.Span
	slot   uint32
	charge uint32
	epoch  uint32 // of the ledger's Owners, at the free
}

func (q *quarantine) at(n uint64) *held { return &q.ring[n&uint64(len(q.ring)-1)] }

func (q *quarantine) full() bool { return q.head-q.tail == uint64(len(q.ring)) }

// push needs a ring that is not full.
func (q *quarantine) push(h held) {
	*q.at(q.head) = h
	if q.behind += int64(h.charge); q.head == q.tail {
		q.behind = 0
	}
	q.head++
}

// overfull reports whether the others would fill the capacity without the oldest block.
func (q *quarantine) overfull(capacity int64) bool { return q.behind >= capacity }

func (q *quarantine) pop() base.Slot {
	h := q.at(q.tail)
	q.tail++
	if q.behind -= int64(q.at(q.tail).charge); q.head == q.tail {
		q.behind = -1
	}
	return base.Slot{Span: h.span, Index: h.slot}
}

//go:nocheckptr
func (q *quarantine) grow() {
	old := *q
	n := max(2*len(old.ring), 1024)
	q.mem = sysmem.Map(int(sysmem.RoundUp(uintptr(n)*unsafe.Sizeof(held{}), sysmem.PageSize)))
	if q.mem == nil {
		panic("dbgheap: out of memory for the quarantine; set a smaller one with DBGHEAP=quarantine=SIZE")
	}
	q.ring = unsafe.Slice((*held)(unsafe.Pointer(&q.mem[0])), n)
	for i := q.tail; i != q.head; i++ {
		*q.at(i) = *old.at(i)
	}
	if old.mem != nil {
		sysmem.Unmap(old.mem)
	}
}

// backward yields the blocks, newest first.
func (q *quarantine) backward(yield func(*held) bool) {
	for n := q.head; n != q.tail && yield(q.at(n-1)); {
		n--
	}
}

// prefetch starts the cache misses of a slot, and of the one that is to
// leave a few frees from now, all at once. The checks would take them one by one.
func (q *quarantine) prefetch(span *base.Span, slot uint32) {
	const ahead = 16
	prefetchSlot(span, slot)
	if q.head-q.tail > ahead {
		h := q.at(q.tail + ahead)
		prefetchSlot(h.span, h.slot)
	}
}

func prefetchSlot(s *base.Span, i uint32) {
	sysmem.Prefetch(unsafe.Pointer(slab.RecordAt(&s.Layout, i)), s.Slot(i), min(s.SlotSize, 1024))
}
