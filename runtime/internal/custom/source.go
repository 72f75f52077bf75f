package custom

import (
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/queue"
)

func (s *Source) viewOf(b *block) *ledger.Block {
	s.view = ledger.Block{Record: &b.Record, Addr: b.keys[0].Addr(), Size: b.size, Droppable: b.droppable}
	// An allocator may have unmapped any memory that is not Go's or ours.
	if k := b.dataKey(); k.onGoHeap || b.innerReadable && k == &b.keys[0] {
		s.view.Data = k.pointer()
	}
	if b.of.has(InC) && !b.wholeOfInner {
		s.view.LeakNote = ledger.UnseenFreeNote
	}
	return &s.view
}

// done unlocks s. It clears the last view, whose address would keep a block from being
// collected, or from being seen as a leak.
func (s *Source) done() {
	s.view.Data, s.view.Addr = nil, 0
	s.mu.Unlock()
}

// Live implements ledger.Source.
func (s *Source) Live(since int64, visit func(*ledger.Block)) {
	s.mu.Lock()
	defer s.done()
	var gone []*block
	for _, list := range []*queue.List[block]{&s.kept, &s.droppable} {
		for b := range list.Backward {
			if b.listed <= since {
				break
			}
			if s.freedByC(b) {
				gone = append(gone, b)
			} else {
				visit(s.viewOf(b))
			}
		}
	}
	for _, b := range gone {
		if b.Request != 0 { // it may have lain in one of the others
			s.forget(b)
		}
	}
}

// Find implements ledger.Source. It finds live blocks only, and the outermost of those that nest.
func (s *Source) Find(addr uintptr, visit func(*ledger.Block)) bool {
	if s.issued.Load() == 0 {
		return false
	}
	s.mu.Lock()
	defer s.done()
	for k := range s.index.Holding(addr) {
		if b := k.of; k.isLiveMemory() && !b.Is(ledger.Covered) {
			visit(s.viewOf(b))
			return true
		}
	}
	return false
}

// isLiveMemory reports whether k's addresses are those of a live block, and no mere handle.
func (k *key) isLiveMemory() bool { return !k.of.handle && k.of.Live() && k.valid() }

// Damage implements ledger.Source. Only held blocks can show any.
func (s *Source) Damage(scope ledger.DamageScope) (faults []ledger.Fault) {
	s.mu.Lock()
	defer s.done()
	for b := range s.held.Backward {
		if !scope.Reaches(b.epoch) {
			break
		}
		if scope.Wants(&b.Record) && s.stillMapped(b) {
			faults = append(faults, s.ledger.Damaged(s.viewOf(b), b.seal.Check(), nil)...)
		}
	}
	return faults
}
