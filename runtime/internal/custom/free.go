package custom

import (
	"runtime"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/gort"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/ref"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

// A FreeCall is a call to a marked free or realloc that is under way.
type FreeCall struct {
	// Skip is set if the call is a fault. It has been reported, and running the
	// allocator's code would only corrupt its state.
	Skip bool

	source *Source
	of     *allocator
	at     *site.Origin
	ref    ref.Ref
	ended  bool

	// At most one of these three is set.
	block    *block    // the block that this call frees
	relative *block    // a block of the same family, which a nested call should free
	lent     ledger.ID // a block of C.malloc, which C should pass to free
	request  int64     // of block or relative, whose records may be reused meanwhile

	standIn  unsafe.Pointer // under the guard option, what the user gave
	original []byte         // and what the allocator is to get
}

// BeginFree checks a free and takes the block out of the totals.
func (s *Source) BeginFree(spec Spec, at site.Site, r ref.Ref) (c FreeCall) {
	if unrace.Enabled {
		defer unrace.Hide().Restore()
	}
	c.source, c.at, c.ref = s, site.Intern(at), r
	c.begin(&spec, spec.Options&Hold != 0)
	c.freeStandIn()
	return c
}

// BeginRealloc is BeginFree for a call that may yet fail and keep the block.
func (s *Source) BeginRealloc(spec Spec, at site.Site, r ref.Ref) (c FreeCall) {
	if unrace.Enabled {
		defer unrace.Hide().Restore()
	}
	c.source, c.at, c.ref = s, site.Intern(at), r
	c.begin(&spec, false)
	return c
}

func (c *FreeCall) begin(spec *Spec, holding bool) {
	s := c.source
	if s.host.Tick(); c.ref.Addr == 0 {
		return
	}
	s.mu.Lock()
	c.of = s.allocatorOf(spec)
	if c.of.has(Guard) && !c.takeStandIn() {
		s.done()
		c.Skip = true
		s.host.FreeGuarded(c.at, c.ref.Ptr) // which says what is wrong
		return
	}
	b, faults := c.judge()
	switch {
	case b == nil:
	case b.wholeOfInner && !holding:
		// Such a call may only drop a reference. Whether it frees is for C's free to see.
		s.forget(b)
	default:
		c.block, c.request = b, b.Request
		s.retire(b, c.at, &c.ref, holding)
	}
	c.of.cgoCalls++
	s.done()
	if c.lent.Addr != 0 && !s.host.YieldToC(c.lent.Addr) {
		c.lent = ledger.ID{}
	}
	if c.Skip = faults != nil; c.Skip {
		s.host.Raise(faults)
	}
}

// retire marks a live block as freed. Unless it is to be held, the allocator's own code runs next.
func (s *Source) retire(b *block, at *site.Origin, r *ref.Ref, holding bool) {
	s.passExcuse(b)
	if s.leave(b) {
		b.Bits |= ledger.ByFinalizer
	}
	b.Bits &^= ledger.Covered
	b.Freed, b.standIn, b.epoch = at.ID, nil, s.ledger.Owners.Epoch()
	if b.keys[0].Addr() != r.Addr || r.Indirect() || !b.keys[0].valid() {
		size := b.size
		if r.Raw {
			r.Size = size
		}
		s.setKeys(b, r)
		b.size = min(b.size, size)
	}
	if b.of.has(InC) {
		b.cgoCalls = runtime.NumCgoCall() - b.of.cgoCalls
	}
	b.freer = gort.Self()
	b.freeing.Store(b.Request)
	if !holding {
		s.uncover(b)
	}
	keptBytes := 0
	if b.droppable || r.Value != nil || r.Elem != nil {
		b.weaken()
	} else if b.keys[0].onGoHeap {
		keptBytes = b.size
	}
	s.remember(b, ledger.Charge(keptBytes, s.quarantine))
}

// Done says that the allocator's own code has freed the block.
func (c *FreeCall) Done() {
	if unrace.Enabled {
		defer unrace.Hide().Restore()
	}
	c.ended = true
	c.freeStandIn()
	switch s := c.source; {
	case c.block != nil:
		c.block.freeing.CompareAndSwap(c.request, 0)
	case c.relative != nil:
		s.mu.Lock()
		if b := c.relative; b.Request == c.request && b.Live() {
			s.retire(b, c.at, &c.ref, false)
			b.freeing.Store(0)
		}
		s.done()
	case c.lent.Addr != 0:
		c.judgeLent()
	}
}

// Resized ends a realloc that has returned r, and reports whether it succeeded.
func (c *FreeCall) Resized(r ref.Ref, size int) bool {
	if r.Addr == 0 && size > 0 {
		c.Failed()
		return false
	}
	c.Done()
	return true
}

// Failed says that a realloc has failed and kept the block.
func (c *FreeCall) Failed() {
	c.abort(func(s *Source, b *block) {
		b.Freed = 0
		s.cover(b)
		if b.standIn = c.standIn; b.standIn != nil {
			b.Bits |= ledger.Covered
		}
		account := s.ledger.Lock()
		account.Return(&b.Record, b.size)
		account.Unlock()
		s.list(b)
	})
}

// Unwound is deferred. If the allocator's code has panicked, nobody knows whether
// the block is free, so it is neither a leak nor a double free to come.
func (c *FreeCall) Unwound() {
	if !c.ended {
		c.abort((*Source).forget)
	}
}

// abort ends a call that did not free its block.
func (c *FreeCall) abort(undo func(*Source, *block)) {
	if unrace.Enabled {
		defer unrace.Hide().Restore()
	}
	if c.ended = true; c.block == nil {
		return
	}
	c.source.mu.Lock()
	defer c.source.done()
	if c.stopFreeing() {
		undo(c.source, c.block)
	}
}

// stopFreeing reports whether c.block is still the block that this call is freeing, and ends that.
func (c *FreeCall) stopFreeing() bool {
	return c.block.Request == c.request && c.block.freeing.CompareAndSwap(c.request, 0)
}
