package heap

import (
	"maps"
	"slices"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/heapdump"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/native"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

// A Scope says which blocks a gate answers for.
type Scope struct {
	Owner *ledger.Owner // nil for all
	Since Moment        // for all: when the gate started
}

// A LeakSearch narrows down the leaks in one scope, while finalizers get their chance.
type LeakSearch struct {
	h       *Heap
	scope   Scope
	ignored func(finding.Finding) bool
	native  *native.Search
}

// SearchLeaks starts a search for the blocks in scope that no gate has dealt with.
func (h *Heap) SearchLeaks(scope Scope, ignored func(finding.Finding) bool) *LeakSearch {
	h.deliver(h.takeNotes())
	return &LeakSearch{h, scope, ignored, h.native.Search(scope.Owner, scope.Since.Native, h.goBlocks)}
}

// goBlocks yields the memory of the live blocks that Go allocated, which may point to native ones.
func (h *Heap) goBlocks(yield func([]byte)) {
	visit := func(b *ledger.Block) { yield(bytesAt(b.Data, b.Size)) }
	h.guarded.Live(0, visit)
}

// Outstanding counts the blocks that would be leaks now. It collects garbage only if
// asked to be thorough, and native blocks are still unaccounted for.
func (s *LeakSearch) Outstanding(thorough bool) (blocks int64) {
	s.h.deliver(s.h.takeNotes())
	for _, f := range s.goLeaks(false) {
		blocks += f.Blocks
	}
	return blocks + s.native.Outstanding(thorough)
}

// DropPooled lets go of all that rests in pools, as two collections would.
func (s *LeakSearch) DropPooled() { s.h.deliver(s.h.Pools.Drop()) }

// Finish returns the leaks, grouped by site, largest first. No later search finds them again.
func (s *LeakSearch) Finish() []finding.Finding {
	nativeLeaks := slices.DeleteFunc(s.native.Finish(), s.ignored)
	s.h.deliver(s.h.takeNotes())
	tiny := s.tinyOwners()
	leaks := s.goLeaks(true)
	for i := range leaks {
		if tiny[leaks[i].Request] {
			leaks[i].Notes = append(leaks[i].Notes, tinyOwnerNote)
		}
	}
	leaks = append(leaks, nativeLeaks...)
	ledger.SortBySize(leaks)
	return leaks
}

func (s *LeakSearch) goLeaks(final bool) []finding.Finding {
	l, owner := s.h.Ledger, s.scope.Owner
	since := s.scope.Since.Request
	if owner != nil {
		if since = owner.Since; !l.Outstanding(owner) {
			return nil
		}
	}
	withCRT, from := l.Flags()&ledger.CheckCRT != 0, since
	if withCRT && owner == nil {
		from = 0
	}
	leaks := s.h.group(finding.Leak, from, func(b *ledger.Block) bool {
		leaked := false
		switch b.Type() {
		case site.Normal, site.Client:
			leaked = b.Request > since
		case site.CRT:
			leaked = withCRT && b.Request > from
		}
		owned := owner == nil || b.OwnerID() == owner.ID()
		if leaked = leaked && owned && !b.Is(ledger.Exempt); leaked && final {
			b.Bits |= ledger.Exempt
		}
		return leaked
	})
	return slices.DeleteFunc(leaks, s.ignored)
}

const tinyOwnerNote = "a tiny Go value with no pointers still holds its address. Go packs such values together, so if a finalizer " +
	"or cleanup of that value is to free the block, it may never run; give the value a pointer field, or pad it to 16 bytes"

// tinyOwners returns the request numbers of the first blocks of those leaks whose
// address is held in a slot that the Go allocator shares between values.
func (s *LeakSearch) tinyOwners() map[int64]bool {
	wanted := map[int64]bool{}
	for _, f := range s.goLeaks(false) {
		wanted[f.Request] = true
	}
	if len(wanted) == 0 {
		return nil
	}
	hidden := map[uintptr]int64{} // by the complement of the address, or the dump would find this map
	s.h.eachLive(slices.Min(slices.Collect(maps.Keys(wanted)))-1, func(b *ledger.Block) {
		const smallestAddress = 1 << 16 // a handle's number could be anything
		if wanted[b.Request] && b.Addr >= smallestAddress {
			hidden[^b.Addr] = b.Request
		}
	})
	tiny := map[int64]bool{}
	heapdump.TinyWords(func(word uintptr) {
		if request, ok := hidden[^word]; ok {
			tiny[request] = true
		}
	})
	return tiny
}

// Census returns the live blocks of every kind, grouped by site, but for those that
// are meant to stay. With an owner it returns only that test's.
func (h *Heap) Census(owner *ledger.Owner) []finding.Finding {
	h.deliver(h.takeNotes())
	goBlocks := h.group(finding.Growth, 0, func(b *ledger.Block) bool {
		counts := b.Type() == site.Normal || b.Type() == site.Client
		return counts && !b.Is(ledger.Exempt) && (owner == nil || b.OwnerID() == owner.ID())
	})
	return append(goBlocks, h.native.Census(owner)...)
}

// Tally says what has been checked so far.
func (h *Heap) Tally() finding.Tally {
	t := finding.Tally{Blocks: h.Ledger.Totals().Issued}
	t.Native, t.Held, t.Unseen = h.native.Tally()
	if !unrace.Works() {
		t.Unseen = append(t.Unseen, "dbgheap's own locks may hide races on this processor or Go version")
	}
	return t
}
