// Package guarded is the source of the blocks that Go code allocates off the Go
// heap. They lie in slots of a [base.Heap], in the format of package slab.
//
// # Allocating
//
//  1. Lock an account of the ledger. Each has a cache of free slots and a quarantine here.
//  2. Take a slot, and have the account number the block and write its record.
//  3. Write the guards and the 0xCD fill.
//
// # Freeing
//
//  1. The page map and a multiplication give the slot, and so the record.
//  2. The record shows a double, invalid or mismatched free; the guards show an
//     overrun or underrun.
//  3. The block is filled with 0xDD and joins the quarantine of the account that
//     is locked, wherever it was allocated. The oldest blocks leave it for that
//     account's cache; a changed byte in one is a write after free.
//
// Neither path makes a cgo call, walks a stack, uses a Go map or allocates on the
// Go heap: each of those costs about as much as the whole path does.
package guarded

import (
	"math"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/poison"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
	"github.com/dbgheap/dbgheap/runtime/internal/slab"
)

// MaxSize is the size of the largest block.
const MaxSize = math.MaxInt - 2*base.MaxAlign

// A Source is one guarded heap.
type Source struct {
	ledger   *ledger.Ledger
	slots    *base.Heap
	capacity int64  // of each quarantine
	pager    *pager // nil without guard pages

	// The lock of each account also guards its shard.
	shards [ledger.MaxAccounts]*shard
}

// A shard lies off the Go heap.
type shard struct {
	quarantine
	lastSpan uintptr // the address of that of the latest free
	cache    base.Cache
}

// New returns an empty heap whose quarantines hold that many bytes.
func New(l *ledger.Ledger, quarantine int64) *Source { return &Source{ledger: l, capacity: quarantine} }

// shard returns the state that goes with a locked account.
func (s *Source) shard(a *ledger.Account) *shard {
	if sh := s.shards[uint8(a.Index)]; sh != nil {
		return sh
	}
	return s.newShard(a.Index)
}

// setUp makes the first allocation, and not start-up, map memory.
var setUp sync.Mutex

func (s *Source) newShard(index int) *shard {
	setUp.Lock()
	defer setUp.Unlock()
	if s.slots == nil {
		s.slots = base.New[base.Heap]()
		s.slots.MetaSize, s.slots.Skew = slab.MetaSize, base.Align-slab.GuardSize
	}
	s.shards[index] = base.New[shard]()
	return s.shards[index]
}

// Alloc returns a new block, or nil.
func (s *Source) Alloc(e *ledger.Entry, r *ledger.Request) unsafe.Pointer {
	if r.Size > MaxSize || r.Align > base.MaxAlign {
		return nil
	}
	paged := s.pager != nil && s.pager.reserve()
	a := s.ledger.LockToAllocate()
	slot := s.shard(a).cache.Alloc(s.slots, slab.Room(r.Size, r.Align, paged))
	span := slot.Span
	if span == nil {
		if a.Unlock(); paged {
			s.pager.release()
		}
		return nil
	}
	record := slab.RecordAt(&span.Layout, slot.Index)
	record.Slack = uint32(span.SlotSize - uintptr(r.Size))
	if bound := a.Enter(record, e, r.Size); bound > span.Newest.Load() {
		raise(&span.Newest, bound)
	}

	b := slab.Block{Record: record, Data: unsafe.Add(span.Slot(slot.Index), slab.GuardSize), Size: r.Size, Span: &span.Layout}
	if paged {
		b = s.pager.protect(b, r.Align)
	} else if r.Align > base.Align {
		b = b.Place(r.Align)
	}
	b.WriteGuards()
	if !r.Zero {
		poison.Fresh.Fill(b.Bytes())
	} else if !span.Dedicated() {
		clear(b.Bytes())
	}
	if a.Unlock(); paged {
		s.flushJournal()
	}
	return b.Data
}

func raise(n *atomic.Int64, to int64) {
	for old := n.Load(); old < to && !n.CompareAndSwap(old, to); {
		old = n.Load()
	}
}

// Free frees the block at p, an address in span. All that is unusual is in other
// functions, which keeps this one's frame small.
func (s *Source) Free(span *base.Span, p unsafe.Pointer, r *ledger.Release, out *ledger.Outcome) {
	slot, inSlot := span.Index(uintptr(p))
	if !inSlot {
		refuse(r, out)
		return
	}
	a := s.ledger.Lock()
	sh := s.shard(a)
	if at := uintptr(unsafe.Pointer(span)); at != sh.lastSpan { // such frees are likely to miss the processor's cache
		sh.lastSpan = at
		sh.prefetch(span, slot)
	}
	b := slab.At(&span.Layout, slot)
	usual := b.Data == p && r.IsUsualFor(b.Record) && b.GuardsWhole()
	if !usual && !s.vet(b, p, r, out) {
		a.Unlock()
		return
	}
	if !a.Retire(b.Record, b.Size, r.At) {
		s.vet(b, p, r, out) // another goroutine has just freed it
		a.Unlock()
		return
	}

	if !r.Poisoned {
		b.Poison()
	}
	cost, bits := ledger.Charge(b.Size, s.capacity), b.Bits
	if bits&ledger.Paged != 0 {
		s.pager.seal(b)
		cost = max(cost, pagedCharge)
	}
	if bits&ledger.Delayed == 0 {
		if sh.full() {
			sh.grow()
		}
		if sh.push(held{span, slot, uint32(cost), s.ledger.Owners.Epoch()}); sh.overfull(s.capacity + s.capacity/batchShare) {
			s.evict(sh, out)
		}
	}
	if a.Unlock(); bits&ledger.Paged != 0 {
		s.flushJournal()
	}
}

//go:noinline
func refuse(r *ledger.Release, out *ledger.Outcome) {
	out.Faults = []ledger.Fault{ledger.UnknownFree(r.At.Call(), ledger.NeverAllocated)}
}

// vet looks closely at an unusual free, and reports whether it is to go ahead.
func (s *Source) vet(b slab.Block, p unsafe.Pointer, r *ledger.Release, out *ledger.Outcome) (ok bool) {
	if b.Request == 0 {
		refuse(r, out)
		return false
	}
	view := b.View()
	if out.Faults, ok = s.ledger.Vet(&view, p, r); !ok {
		return false
	}
	if !b.GuardsWhole() {
		s.inspect(b, r.At, &out.Faults)
		b.WriteGuards() // or the same bytes would be a write after free
	}
	if b.Is(ledger.Covered) {
		out.Uncovered = b.Request
	}
	return true
}

// A quarantine may go over its capacity by this fraction, so that small blocks leave it in batches.
const batchShare = 1024

// evict checks the oldest blocks of a quarantine for the last time, and frees their slots.
func (s *Source) evict(sh *shard, out *ledger.Outcome) {
	for sh.overfull(s.capacity) {
		oldest := sh.pop()
		b := slab.At(&oldest.span.Layout, oldest.slot)
		plain := !b.Is(ledger.Paged | ledger.Sparse)
		switch {
		case plain && b.GuardsWhole() && poison.Freed.Fills(b.Bytes()):
		case !b.Is(ledger.Paged) && !b.Is(ledger.Reported):
			s.inspect(b, nil, &out.Faults)
		case b.Is(ledger.Paged) && !s.pager.unseal(b):
			continue // the slot is lost, which is better than handing it out sealed
		}
		b.Bits |= ledger.Released
		sh.cache.Free(s.slots, base.Slot{Span: oldest.span, Index: oldest.slot})
	}
}

// inspect adds the faults of a block that may not be intact. If it is being freed, at is the site.
func (s *Source) inspect(b slab.Block, at *site.Origin, faults *[]ledger.Fault) {
	culprit := b.Culprit()
	if culprit.Record != b.Record {
		if at = nil; culprit.Is(ledger.Reported) {
			return
		}
	}
	view := culprit.View()
	*faults = append(*faults, s.ledger.Damaged(&view, culprit.Damage(), at)...)
}
