package custom

import (
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/queue"
)

// When one allocator is built on another, its block covers the inner block that
// holds it: the inner one leaves the totals until nothing covers it any more.
type nesting struct {
	inner         ledger.ID // the zero ID if it covers nothing
	innerMarked   *block    // if that is a block of this source
	innerReadable bool
	wholeOfInner  bool // it is a C allocator's, and is a native block but for a header
	coverLink     queue.Link[block]
}

// A number is an ID without the address. A map keeps the keys that were deleted, and
// the search for leaks would take such an address for a pointer to the block.
type number struct {
	request int64
	native  bool
}

func numberOf(id ledger.ID) number { return number{id.Request, id.Native} }

// maxHeader is the most that a wrapper of malloc is taken to add at each end.
const maxHeader = 64

// cover finds the newest block that b lies in, if any, and covers it. It returns
// the bytes that this takes out of the totals.
func (s *Source) cover(b *block) (withdrawn int) {
	if b.handle {
		return 0
	}
	addr := b.keys[0].Addr()
	inner, ok := s.host.Find(addr)
	othersLive := s.kept.Len()+s.droppable.Len() > b.of.live
	if !ok && !othersLive {
		return 0
	}
	if !inner.Live() {
		inner = ledger.Copy{}
	}
	if b.innerReadable = inner.Data != nil; othersLive {
		for k := range s.index.Holding(addr) {
			e := k.of
			if e != b && k.isLiveMemory() && e.of != b.of && (inner.Native || e.Request > inner.Request) {
				inner, b.innerMarked = s.viewOf(e).Copy(), e
			}
		}
	}
	if inner.Request == 0 {
		return 0
	}

	b.inner = inner.ID()
	if inner.Native && b.of.has(InC) {
		offset := int(addr - inner.Addr)
		b.wholeOfInner = offset <= maxHeader && (b.size == 0 || inner.Size-offset-b.size <= maxHeader)
		b.of.wrapsMalloc = b.of.wrapsMalloc || offset == 0
		b.of.cutsOwn = !b.of.wrapsMalloc
	}
	list := s.covers[numberOf(b.inner)]
	if list == nil {
		list, withdrawn = new(queue.List[block]), inner.Size
		s.covers[numberOf(b.inner)] = list
		s.markInner(b, ledger.Covered, 0)
	}
	if list.Push(&b.coverLink); b.droppable && !inner.Native {
		s.markInner(b, ledger.Exempt, 0)
	}
	if inner.Native {
		return 0
	}
	return withdrawn
}

func (s *Source) uncover(b *block) {
	if b.inner.Request == 0 {
		return
	}
	if b.coverLink.Remove(); s.covers[numberOf(b.inner)].Len() == 0 {
		delete(s.covers, numberOf(b.inner))
		s.markInner(b, 0, ledger.Covered)
	}
	b.inner, b.innerMarked, b.innerReadable, b.wholeOfInner = ledger.ID{}, nil, false, false
}

func (s *Source) markInner(b *block, set, unset ledger.Bits) {
	inner := b.innerMarked
	if inner == nil {
		s.host.Mark(b.inner, set, unset)
		return
	}
	if inner.standIn != nil {
		unset &^= ledger.Covered // its stand-in still counts for it
	}
	if change := inner.Mark(set, unset); change != 0 {
		account := s.ledger.Lock()
		account.Count(inner.Type(), change, inner.size)
		account.Unlock()
	}
}

// exempt sees that neither b nor what it lies in is reported as a leak.
func (s *Source) exempt(b *block) {
	for ; b != nil; b = b.innerMarked {
		if b.Bits |= ledger.Exempt; b.inner.Request != 0 {
			s.markInner(b, ledger.Exempt, 0)
		}
	}
}

// ForgetInside forgets the blocks that were cut from one that has been freed:
// freeing an arena frees all that is in it.
func (s *Source) ForgetInside(inner ledger.ID) {
	s.mu.Lock()
	defer s.done()
	s.forgetInside(inner)
}

func (s *Source) forgetInside(inner ledger.ID) {
	for s.covers[numberOf(inner)] != nil {
		s.forget(s.covers[numberOf(inner)].Oldest())
	}
}

// freedByC reports whether b lay in a native block that is gone. C tells nobody of that.
func (s *Source) freedByC(b *block) bool {
	if !b.inner.Native {
		return false
	}
	inner, ok := s.host.Find(b.inner.Addr)
	return !ok || inner.ID() != b.inner || !inner.Live()
}
