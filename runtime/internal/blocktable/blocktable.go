// Package blocktable keeps the records and the quarantine of blocks whose memory is
// not in a slab. The sources object and fallback each have a table of their own.
package blocktable

import (
	"sync/atomic"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/addrindex"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/poison"
	"github.com/dbgheap/dbgheap/runtime/internal/queue"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
	"github.com/dbgheap/dbgheap/runtime/internal/spin"
)

const maxFreed = 4096

// A Block is one entry of a table. It is in the index from Add until it is forgotten.
type Block[T any] struct {
	ledger.Record
	Data    unsafe.Pointer
	Size    int
	Watches []poison.Watch // what must hold of it now
	Extra   T              // the source's own

	place addrindex.Range[Block[T]]
	link  queue.Link[Block[T]]
	epoch uint32 // of the ledger's Owners, at the free
}

// A Table is a ledger.Source.
type Table[T any] struct {
	Ledger     *ledger.Ledger
	Quarantine int64  // in bytes
	LeakNote   string // as in ledger.Block
	// Check, if it is set, adds to the watches of a block that is being freed.
	Check func(*Block[T])
	// Poison fills a freed block, and sets its watches.
	Poison func(*Block[T])

	mu                   spin.Lock
	size                 atomic.Int64 // blocks in the index
	index                addrindex.Index[Block[T]]
	live, freed, delayed queue.List[Block[T]]
	charged              int64 // by the blocks in freed
	view                 ledger.Block
}

// Add enters a new block, and returns its request number. Any other at its address is forgotten.
func (t *Table[T]) Add(b *Block[T], e *ledger.Entry) int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	for old := t.find(uintptr(b.Data)); old != nil; old = t.find(uintptr(b.Data)) {
		t.forget(old)
	}
	b.place.Value, b.link.Value = b, b
	t.index.Set(&b.place, uintptr(b.Data), uintptr(b.Size))
	t.live.Push(&b.link)
	t.size.Add(1)
	a := t.Ledger.LockToAllocate()
	defer a.Unlock()
	a.Enter(&b.Record, e, b.Size)
	return b.Request
}

func (t *Table[T]) find(addr uintptr) *Block[T] {
	for b := range t.index.Holding(addr) {
		return b
	}
	return nil
}

// Lookup returns a copy of the block that holds addr.
func (t *Table[T]) Lookup(addr uintptr) (b Block[T], ok bool) {
	if t.size.Load() == 0 {
		return b, false
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if found := t.find(addr); found != nil {
		return *found, true
	}
	return b, false
}

// Forget removes the block that holds addr, without a word.
func (t *Table[T]) Forget(addr uintptr) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if b := t.find(addr); b != nil {
		t.forget(b)
	}
}

func (t *Table[T]) forget(b *Block[T]) {
	if b.Live() {
		a := t.Ledger.Lock()
		a.Leave(&b.Record, b.Size)
		a.Unlock()
	} else if b.link.In(&t.freed) {
		t.charged -= ledger.Charge(b.Size, t.Quarantine)
	}
	b.link.Remove()
	t.index.Remove(&b.place)
	t.size.Add(-1)
}

// Free frees the block at p, and reports whether the table has one there. It also
// returns the memory of the blocks that have left the quarantine.
func (t *Table[T]) Free(p unsafe.Pointer, r *ledger.Release, out *ledger.Outcome) (expired []unsafe.Pointer, found bool) {
	if t.size.Load() == 0 {
		return nil, false
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	b := t.find(uintptr(p))
	if b == nil {
		return nil, false
	}
	var ok bool
	if out.Faults, ok = t.Ledger.Vet(t.viewOf(b), p, r); !ok {
		return nil, true
	}
	if t.Check != nil {
		t.Check(b)
	}
	out.Faults = append(out.Faults, t.inspect(b, r.At)...)
	if b.Is(ledger.Covered) {
		out.Uncovered = b.Request
	}
	b.epoch = t.Ledger.Owners.Epoch()
	a := t.Ledger.Lock()
	a.Retire(&b.Record, b.Size, r.At)
	a.Unlock()
	if t.Poison(b); b.Is(ledger.Delayed) {
		t.delayed.Push(&b.link)
		return nil, true
	}

	t.freed.Push(&b.link)
	t.charged += ledger.Charge(b.Size, t.Quarantine)
	for old := t.freed.Oldest(); old != b && t.overfull(old); old = t.freed.Oldest() {
		if !old.Is(ledger.Reported) {
			out.Faults = append(out.Faults, t.inspect(old, nil)...)
		}
		t.forget(old)
		expired = append(expired, old.Data)
	}
	return expired, true
}

func (t *Table[T]) overfull(oldest *Block[T]) bool {
	return t.freed.Len() > maxFreed || t.charged-ledger.Charge(oldest.Size, t.Quarantine) >= t.Quarantine
}

func (t *Table[T]) inspect(b *Block[T], at *site.Origin) []ledger.Fault {
	return t.Ledger.Damaged(t.viewOf(b), poison.Check(b.Watches), at)
}

func (t *Table[T]) viewOf(b *Block[T]) *ledger.Block {
	t.view = ledger.Block{Record: &b.Record, Addr: uintptr(b.Data), Size: b.Size, LeakNote: t.LeakNote}
	if len(b.Watches) > 0 { // what cannot be watched may be gone
		t.view.Data = b.Data
	}
	return &t.view
}

// Live implements ledger.Source.
func (t *Table[T]) Live(since int64, visit func(*ledger.Block)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for b := range t.live.Backward {
		if b.Request <= since {
			return
		}
		visit(t.viewOf(b))
	}
}

// Find implements ledger.Source.
func (t *Table[T]) Find(addr uintptr, visit func(*ledger.Block)) bool {
	if t.size.Load() == 0 {
		return false
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	b := t.find(addr)
	if b != nil {
		visit(t.viewOf(b))
	}
	return b != nil
}

// Damage implements ledger.Source.
func (t *Table[T]) Damage(scope ledger.DamageScope) (faults []ledger.Fault) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, list := range []*queue.List[Block[T]]{&t.live, &t.freed, &t.delayed} {
		for b := range list.Backward {
			if b.Live() && !scope.ReachesLive(b.Request) || !b.Live() && !scope.Reaches(b.epoch) {
				break
			}
			if scope.Wants(&b.Record) {
				faults = append(faults, t.inspect(b, nil)...)
			}
		}
	}
	return faults
}
