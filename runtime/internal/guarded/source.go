package guarded

import (
	"iter"
	"runtime"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/slab"
)

// blocks yields the blocks that are live or in quarantine. It may leave out those
// whose request number is not above since. The ledger must be gathered.
func (s *Source) blocks(since int64) iter.Seq[slab.Block] {
	return func(yield func(slab.Block) bool) {
		if s.slots == nil {
			return
		}
		for span := range s.slots.Spans {
			if span.Newest.Load() <= since {
				continue
			}
			for i := range span.Carved {
				if r := slab.RecordAt(&span.Layout, i); r.Request > since && !r.Is(ledger.Released) {
					if !yield(slab.At(&span.Layout, i)) {
						return
					}
				}
			}
		}
	}
}

// Live implements ledger.Source.
func (s *Source) Live(since int64, visit func(*ledger.Block)) {
	defer s.ledger.Gather().Unlock()
	var view ledger.Block
	for b := range s.blocks(since) {
		if b.Live() {
			view = b.View()
			visit(&view)
		}
	}
}

// Survey is Live for figures that need not be those of one moment. It stops the
// other goroutines for one span at a time.
func (s *Source) Survey(visit func(*ledger.Block)) {
	var starts []uintptr
	a := s.ledger.Gather()
	if s.slots != nil {
		for span := range s.slots.Spans {
			starts = append(starts, uintptr(span.Slot(0)))
		}
	}
	a.Unlock()
	var view ledger.Block
	for _, start := range starts {
		a := s.ledger.Gather()
		span := base.Find(start)
		for i := uint32(0); span != nil && uintptr(span.Slot(0)) == start && i < span.Carved; i++ {
			if b := slab.At(&span.Layout, i); b.Request != 0 && b.Live() {
				view = b.View()
				visit(&view)
			}
		}
		a.Unlock()
		runtime.Gosched() // the lock is not fair
	}
}

// Find implements ledger.Source.
func (s *Source) Find(addr uintptr, visit func(*ledger.Block)) bool {
	span := base.Find(addr)
	if span == nil {
		return false
	}
	a := s.ledger.Lock()
	defer a.Unlock()
	b, ok := slab.Find(&span.Layout, addr)
	if !ok {
		return false
	}
	view := a.Lend(b.View())
	visit(view)
	return true
}

// Damage implements ledger.Source.
func (s *Source) Damage(scope ledger.DamageScope) (faults []ledger.Fault) {
	wholeHeap := scope.Owner == nil || scope.Live && s.ledger.Outstanding(scope.Owner)
	defer s.ledger.Gather().Unlock()
	check := func(b slab.Block) {
		if scope.Wants(b.Record) && b.Readable() && !b.Intact() {
			s.inspect(b, nil, &faults)
		}
	}
	if wholeHeap {
		since := int64(0)
		if scope.Owner != nil {
			since = scope.Owner.Since
		}
		for b := range s.blocks(since) {
			check(b)
		}
		return faults
	}
	for _, sh := range s.shards {
		if sh == nil {
			continue
		}
		for h := range sh.backward {
			if !scope.Reaches(h.epoch) {
				break
			}
			check(slab.At(&h.span.Layout, h.slot))
		}
	}
	return faults
}
