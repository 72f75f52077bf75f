package pool

import (
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/queue"
)

func (s *Source) viewOf(it *item) *ledger.Block {
	s.view = ledger.Block{Record: &it.Record, Addr: it.object, Size: it.size, Droppable: it.droppable}
	return &s.view
}

// Live implements ledger.Source.
func (s *Source) Live(since int64, visit func(*ledger.Block)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, list := range []*queue.List[item]{&s.kept, &s.out} {
		for it := range list.Backward {
			if it.Request <= since {
				break
			}
			view := s.viewOf(it)
			view.Data = it.data()
			visit(view)
			view.Data = nil
		}
	}
}

// Find implements ledger.Source. It finds objects that are handed out, by their first byte.
func (s *Source) Find(addr uintptr, visit func(*ledger.Block)) bool {
	if !s.used.Load() {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	it := s.at(addr)
	if it == nil || !it.Live() {
		return false
	}
	visit(s.viewOf(it))
	return true
}

// Damage implements ledger.Source.
func (s *Source) Damage(scope ledger.DamageScope) (faults []ledger.Fault) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for it := range s.resting.Backward {
		if !scope.Reaches(it.epoch) {
			break
		}
		if scope.Wants(&it.Record) {
			faults = append(faults, s.inspect(it)...)
		}
	}
	return faults
}
