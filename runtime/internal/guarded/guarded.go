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
	ledger    *ledger.Ledger
	slots     *base.Heap
	capacity  int64  // of each quarantine
	maxCharge int64  // the most that one block counts for in a quarantine
	pager     *pager // nil without guard pages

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
func New(l *ledger.Ledger, quarantine int64) *Source {
	return &Source{ledger: l, capacity: quarantine, maxCharge: ledger.Charge(math.MaxInt, quarantine)}
}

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
	room, form := slab.Room(r.Size, 0, false), plain
	if r.Size > slab.MaxPlain || r.Align > base.Align || s.pager != nil {
		if room, form = s.shape(r); room == 0 {
			return nil
		}
	}
	a := s.ledger.LockToAllocate()
	cache := &s.shard(a).cache
	slot := cache.Take(room)
	if slot.Span == nil {
		if slot = cache.Alloc(s.slots, room); slot.Span == nil {
			if a.Unlock(); form == paged {
				s.pager.release()
			}
			return nil
		}
	}
	b := slab.New(&slot.Span.Layout, slot.Index, r.Size)
	if bound := a.Enter(b.Record, e, b.Size); bound > b.Span.Newest.Load() {
		raise(&b.Span.Newest, bound)
	}
	if form != plain {
		return s.finishSpecial(a, b, r, form)
	}
	image := &slab.Fresh
	if r.Zero {
		image = &slab.Zeroed
	}
	b.Write(b.Stretch(image))
	a.Unlock()
	return b.Data
}

// A form says how a new block is to lie in its slot.
type form uint8

const (
	plain   form = iota
	special      // large or aligned
	paged        // up against a guard page, which has been reserved
)

// shape returns the size of the slot that a request needs, or 0 if it cannot be met.
func (s *Source) shape(r *ledger.Request) (room uintptr, f form) {
	switch {
	case r.Size > MaxSize || r.Align > base.MaxAlign:
		return 0, special
	case s.pager != nil && s.pager.reserve():
		return slab.Room(r.Size, r.Align, true), paged
	}
	return slab.Room(r.Size, r.Align, false), special
}

// finishSpecial places, guards and fills a new block that is not plain, and unlocks a.
func (s *Source) finishSpecial(a *ledger.Account, b slab.Block, r *ledger.Request, f form) unsafe.Pointer {
	if f == paged {
		b = s.pager.protect(b, r.Align)
	} else if r.Align > base.Align {
		b = b.Place(r.Align)
	}
	b.WriteGuards()
	if !r.Zero {
		poison.Fresh.Fill(b.Bytes())
	} else if !base.Find(uintptr(b.Span.Slot(0))).Dedicated() {
		clear(b.Bytes())
	}
	if a.Unlock(); f == paged {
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
	if b.Data != p || !r.IsUsualFor(b.Record) || !b.GuardsWhole() {
		if !s.vet(b, p, r, out) {
			a.Unlock()
			return
		}
	}
	if !a.Retire(b.Record, b.Size, r.At) {
		s.vet(b, p, r, out) // another goroutine has just freed it
		a.Unlock()
		return
	}

	if !r.Poisoned {
		b.Poison()
	}
	charge := min(max(int64(b.Size), ledger.MinCharge), s.maxCharge)
	h := held{span, slot, uint32(charge), s.ledger.Owners.Epoch()}
	if b.Is(ledger.Paged | ledger.Delayed) {
		s.retireSpecial(a, b, h, out)
		return
	}
	s.hold(sh, h, out)
	a.Unlock()
}

// retireSpecial ends the free of a block that has a guard page or is kept for good, and unlocks a.
func (s *Source) retireSpecial(a *ledger.Account, b slab.Block, h held, out *ledger.Outcome) {
	paged := b.Is(ledger.Paged)
	if paged {
		s.pager.seal(b)
		h.charge = max(h.charge, pagedCharge)
	}
	if !b.Is(ledger.Delayed) {
		s.hold(s.shard(a), h, out)
	}
	if a.Unlock(); paged {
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

// hold puts a freed block in quarantine. Those that must leave for it are checked
// for the last time, and their slots are freed.
func (s *Source) hold(sh *shard, h held, out *ledger.Outcome) {
	if sh.full() {
		sh.grow()
	}
	for sh.push(h); sh.overfull(s.capacity); {
		oldest := sh.pop()
		b := slab.At(&oldest.Span.Layout, oldest.Index)
		if !b.IsPlain() || !b.Matches(b.Stretch(&slab.Freed)) {
			if !s.releasable(b, out) {
				continue
			}
		}
		if b.Bits |= ledger.Released; !sh.cache.Keep(oldest) {
			sh.cache.Free(s.slots, oldest)
		}
	}
}

// releasable looks closely at a block that is leaving quarantine. It reports false
// if the slot is lost, which is better than handing it out sealed.
func (s *Source) releasable(b slab.Block, out *ledger.Outcome) bool {
	if b.Is(ledger.Paged) {
		return s.pager.unseal(b)
	}
	if !b.Is(ledger.Reported) && !b.Intact() {
		s.inspect(b, nil, &out.Faults)
	}
	return true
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
