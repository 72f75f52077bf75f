package custom

import (
	"cmp"
	"runtime"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/gort"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/ref"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

// judge returns the live block that the call frees. If there is none it looks for a fault.
func (c *FreeCall) judge() (*block, []ledger.Fault) {
	s, a, r := c.source, c.of, &c.ref
	if a.takeEmpty(r) {
		return nil, nil
	}
	own := s.match(a, r)
	switch {
	case own == nil:
	case own.Live() && (!own.droppable || own.stillMeans(r)):
		return own, nil
	case own.beingFreedByCaller():
		return nil, nil // one marked free is calling another
	}

	var now occupants
	if r.Ptr != nil {
		now = s.occupantsOf(a, r.Addr)
	}
	if own != nil {
		if own.wasLastFreed(r) && !now.newerThan(own) {
			return nil, []ledger.Fault{s.ledger.DoubleFree(s.viewOf(own), c.at)}
		}
		s.forget(own)
	}
	return nil, c.judgeStranger(&now)
}

// beingFreedByCaller reports whether a free of b is under way further up the stack.
// One that is under way on another goroutine makes this a second free.
func (b *block) beingFreedByCaller() bool {
	return !b.Live() && b.freeing.Load() != 0 && b.freer == gort.Self()
}

// wasLastFreed reports whether b is the block that r means, is freed, and cannot
// have been issued again without that being seen.
func (b *block) wasLastFreed(r *ref.Ref) bool {
	if b.Live() || !b.stillMeans(r) {
		return false
	}
	a := b.of
	cMayHaveIssued := a.has(InC) && b.cgoCalls != runtime.NumCgoCall()-a.cgoCalls // in any other cgo call
	return b.holding != nil || !a.has(AllocUnseen) && !cMayHaveIssued
}

// occupants are the live blocks at an address. At most one of marked and other is
// set: the newest that starts there.
type occupants struct {
	marked *block
	other  ledger.Copy // of another source; its Request is 0 if there is none
	around *block      // a block of the asking allocator that holds the address further in
}

func (o *occupants) request() int64 {
	if o.marked != nil {
		return o.marked.Request
	}
	return o.other.Request
}

func (o *occupants) newerThan(b *block) bool { return o.request() > b.Request }

func (s *Source) occupantsOf(a *allocator, addr uintptr) (o occupants) {
	// Any allocator may be a wrapper of malloc, so a native block says nothing.
	if b, ok := s.host.Find(addr); ok && b.Live() && b.Addr == addr && !b.Native {
		o.other = b
	}
	for k := range s.index.Holding(addr) {
		switch b := k.of; {
		case !k.isLiveMemory():
		case k.Addr() == addr && b.Request > o.request():
			o.marked, o.other = b, ledger.Copy{}
		case k.Addr() != addr && b.of == a:
			o.around = b
		}
	}
	return o
}

// judgeStranger is for a block that the allocator is not known to have issued.
func (c *FreeCall) judgeStranger(o *occupants) []ledger.Fault {
	s, a := c.source, c.of
	takesAnything := a.has(NoLeak | AllocUnseen) // as pools do
	switch {
	case o.request() == 0 && o.around != nil:
		offset := int64(c.ref.Addr - o.around.dataKey().Addr())
		return []ledger.Fault{s.ledger.InvalidFree(s.viewOf(o.around), c.at, offset)}
	case o.request() == 0:
		s.excuseGrowth(a, &c.ref)
	case o.marked != nil && o.marked.of.sharesFamily(a):
		c.relative, c.request = o.marked, o.marked.Request
	case o.marked != nil && (takesAnything || o.marked.droppable):
	case o.marked != nil:
		fault := c.mismatch(s.viewOf(o.marked))
		s.exempt(o.marked)
		return fault
	case a.has(InC) && !a.cutsOwn && o.other.Family() == ledger.FamilyC:
		c.lent = o.other.ID()
	case !takesAnything && !o.other.Droppable:
		return c.mismatchOther(o.other)
	}
	return nil
}

// judgeLent looks at a block of C.malloc that went to a C library's free, which
// is right if that only wraps C's.
func (c *FreeCall) judgeLent() {
	s := c.source
	s.host.Tick()
	s.mu.Lock()
	var faults []ledger.Fault
	b, ok := s.host.Find(c.lent.Addr)
	stillLive := ok && b.ID() == c.lent && b.Live()
	if stillLive && !c.of.wrapsMalloc && !c.of.has(NoLeak|AllocUnseen) {
		faults = c.mismatchOther(b)
	}
	if s.done(); faults != nil {
		s.host.Raise(faults)
	}
}

// mismatchOther also sees that the block is not a leak as well.
func (c *FreeCall) mismatchOther(b ledger.Copy) []ledger.Fault {
	c.source.host.Mark(b.ID(), ledger.Exempt, 0)
	return c.mismatch(b.Block())
}

func (c *FreeCall) mismatch(b *ledger.Block) []ledger.Fault {
	from := cmp.Or(site.ByID(b.Origin).Allocator, b.Family().AllocCall())
	return []ledger.Fault{c.source.ledger.MismatchedFree(b, c.at, wentTo(from, c.of.name))}
}

func wentTo(from, to string) string { return "it came from " + from + " but went to " + to }

// Misfreed is asked about a pointer that went to one of the heap's own frees and is
// none of its blocks. It returns a fault if the block should have gone to a marked allocator.
func (s *Source) Misfreed(p unsafe.Pointer, r *ledger.Release) []ledger.Fault {
	if s.issued.Load() == 0 {
		return nil
	}
	s.mu.Lock()
	defer s.done()
	for k := range s.index.Starting(uintptr(p)) {
		b, a := k.of, k.of.of
		if k.Addr() != uintptr(p) || !k.isLiveMemory() {
			continue
		}
		fromMalloc := a.has(FreedByCFree) || b.wholeOfInner && b.inner.Addr == uintptr(p)
		if r.Family == ledger.FamilyC && fromMalloc {
			s.forget(b)
			return nil
		}
		// An allocator written in Go may well give its blocks to C.free itself.
		if r.Family != ledger.FamilyC || k.onGoHeap || a.has(InC) && !a.has(FreeUnseen) {
			fault := s.ledger.MismatchedFree(s.viewOf(b), r.At, wentTo(a.name, r.Family.FreeCall()))
			s.exempt(b)
			s.forget(b)
			return []ledger.Fault{fault}
		}
	}
	return nil
}
