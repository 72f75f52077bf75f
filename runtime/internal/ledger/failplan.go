package ledger

import "github.com/dbgheap/dbgheap/runtime/internal/site"

// A FailPlan makes one test's allocations fail.
type FailPlan struct {
	At      int  // which allocation to fail, from 1; 0 for none
	Onwards bool // and all after it

	// Guarded by the Owners' lock:
	seen   int
	failed *site.Origin
}

// Planning reports whether any running test has a FailPlan.
func (s *Owners) Planning() bool { return s.plans.Load() != 0 }

// Refuses counts an allocation that can fail against the calling goroutine's
// plan, and reports whether it is to fail.
func (s *Owners) Refuses(o *site.Origin) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := s.current().plan
	if p == nil {
		return false
	}
	if p.seen++; p.seen == p.At {
		p.failed = o
	}
	return p.seen == p.At || p.Onwards && p.seen > p.At
}

// Outcome returns how many allocations could have failed under p, and the first that did.
func (s *Owners) Outcome(p *FailPlan) (seen int, failed *site.Origin) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return p.seen, p.failed
}
