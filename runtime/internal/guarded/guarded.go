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
	lastSpan *base.Span // of the latest free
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

// Free frees the block at p, an address in span.
func (s *Source) Free(span *base.Span, p unsafe.Pointer, r *ledger.Release, out *ledger.Outcome) {
	a := s.ledger.Lock()
	sh := s.shard(a)
	slot, inSlot := span.Index(uintptr(p))
	if span != sh.lastSpan && inSlot { // such frees are likely to miss the processor's cache
		sh.lastSpan = span
		sh.prefetch(span, slot)
	}
	if !inSlot || slab.RecordAt(&span.Layout, slot).Request == 0 {
		a.Unlock()
		out.Faults = []ledger.Fault{ledger.UnknownFree(r.At.Call(), ledger.NeverAllocated)}
		return
	}
	b := slab.At(&span.Layout, slot)
	usual := b.Data == p && b.Live() && b.Family() == r.Family && r.Use == ledger.AnyUse && !b.Is(ledger.Covered)
	if !(usual && b.GuardsWhole()) && !s.vet(b, p, r, out) { //nolint:staticcheck // reads better so
		a.Unlock()
		return
	}
	if !a.Claim(b.Record, r.At) {
		view := b.View()
		out.Faults = []ledger.Fault{s.ledger.DoubleFree(&view, r.At)}
		a.Unlock()
		return
	}

	a.Retire(b.Record, b.Size)
	if !r.Poisoned {
		b.Poison()
	}
	cost, paged := ledger.Charge(b.Size, s.capacity), b.Is(ledger.Paged)
	if paged {
		s.pager.seal(b)
		cost = max(cost, pagedCharge)
	}
	if !b.Is(ledger.Delayed) {
		sh.push(held{span, slot, uint32(cost), s.ledger.Owners.Epoch()})
		for sh.overfull(s.capacity) {
			s.evict(sh, out)
		}
	}
	if a.Unlock(); paged {
		s.flushJournal()
	}
}

// vet looks closely at an unusual free, and reports whether it is to go ahead.
func (s *Source) vet(b slab.Block, p unsafe.Pointer, r *ledger.Release, out *ledger.Outcome) (ok bool) {
	view := b.View()
	if out.Faults, ok = s.ledger.Vet(&view, p, r); !ok {
		return false
	}
	if !b.GuardsWhole() {
		out.Faults = append(out.Faults, s.inspect(b, r.At)...)
		b.WriteGuards() // or the same bytes would be a write after free
	}
	if b.Is(ledger.Covered) {
		out.Uncovered = b.Request
	}
	return true
}

// evict checks the oldest block of a quarantine for the last time, and frees its slot.
func (s *Source) evict(sh *shard, out *ledger.Outcome) {
	oldest := sh.pop()
	b := slab.At(&oldest.span.Layout, oldest.slot)
	if b.Is(ledger.Paged) {
		if !s.pager.unseal(b) {
			return // the slot is lost, which is better than handing it out sealed
		}
	} else if !b.Intact() && !b.Is(ledger.Reported) {
		out.Faults = append(out.Faults, s.inspect(b, nil)...)
	}
	b.Bits |= ledger.Released
	sh.cache.Free(s.slots, base.Slot{Span: oldest.span, Index: oldest.slot})
}

// inspect returns the faults of a block that is not intact. If it is being freed, at is the site.
func (s *Source) inspect(b slab.Block, at *site.Origin) []ledger.Fault {
	culprit := b.Culprit()
	if culprit.Record != b.Record {
		if at = nil; culprit.Is(ledger.Reported) {
			return nil
		}
	}
	view := culprit.View()
	return s.ledger.Damaged(&view, culprit.Damage(), at)
}
