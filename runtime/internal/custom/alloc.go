package custom

import (
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/ref"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

// An AllocCall is a call to a marked allocator that is under way.
type AllocCall struct {
	source *Source
	spec   Spec
	site   site.Site
	issued int64
	asked  bool // the hook has been consulted, or will be
}

// BeginAlloc starts a call.
func (s *Source) BeginAlloc(spec Spec, at site.Site) AllocCall {
	if unrace.Enabled {
		defer unrace.Hide().Restore()
	}
	return AllocCall{source: s, spec: spec, site: at, issued: s.issued.Load()}
}

func (c *AllocCall) entry() ledger.Entry {
	return ledger.NewEntry(site.Intern(c.site).ForAllocator(c.spec.Name, c.spec.Options&NoLeak == 0), ledger.FamilyMarked)
}

// Refused reports whether a call that is able to fail should do so.
func (c *AllocCall) Refused(size int) bool {
	if unrace.Enabled {
		defer unrace.Hide().Restore()
	}
	c.asked = true
	return !c.source.host.Allow(c.entry(), max(size, 0))
}

// Allocated enters the call's result. The size is the one that was asked for, or -1.
func (c *AllocCall) Allocated(r ref.Ref, size int) {
	if unrace.Enabled {
		defer unrace.Hide().Restore()
	}
	c.allocated(&r, size, false)
}

func (c *AllocCall) allocated(r *ref.Ref, size int, hasStandIn bool) {
	if r.Addr == 0 {
		return
	}
	if r.Raw {
		r.Size = max(size, 0)
	}
	s := c.source
	e := s.host.Prepare(c.entry(), r.Size, !c.asked)

	s.mu.Lock()
	a := s.allocatorOf(&c.spec)
	a.cgoCalls++
	var faults []ledger.Fault
	switch old := s.match(a, r); {
	case size == 0 && r.EmptySlice():
		s.noteEmpty(a, old, r.Addr)
	case old != nil && old.Live() && old.issue > c.issued:
		old.Origin = e.Origin.ID // a nested call issued it
	default:
		var b *block
		b, faults = s.reuse(a, old)
		b.of, b.droppable = a, c.spec.Options&NoLeak != 0 || a.has(FreeUnseen)
		s.issue(b, &e, r, hasStandIn)
	}
	tell := a.has(FreeUnseen) && c.spec.Options&NoLeak == 0 && !a.toldUnseen
	a.toldUnseen = a.toldUnseen || tell
	s.done()
	if tell {
		report.Notice("%s: leaks are not reported, because some of its frees cannot be seen", a.name)
	}
	if faults != nil {
		s.host.Raise(faults)
	}
}

// reuse returns a record for a block that a has just issued. If a has one of that address, it is old.
func (s *Source) reuse(a *allocator, old *block) (b *block, faults []ledger.Fault) {
	switch {
	case old == nil:
		return s.newBlock(), nil
	case !old.Live():
		faults = s.wake(old)
	case !old.droppable && !old.keys[0].valid():
		// It leaked, the collector took it, and its address has come round again.
		s.dropKey(&old.keys[0])
		s.dropKey(&old.keys[1])
		return s.newBlock(), nil
	default:
		if old.handle {
			a.options |= AllocUnseen // two instances number their handles alike
		}
		s.leave(old)
	}
	s.uncover(old)
	s.unlist(old)
	return old, faults
}

func (s *Source) issue(b *block, e *ledger.Entry, r *ref.Ref, hasStandIn bool) {
	b.standIn, b.outgrown, b.issue = nil, 0, s.issued.Add(1)
	if b.freeing.Load() != 0 { // a load costs less
		b.freeing.Store(0)
	}
	s.setKeys(b, r)
	spent := s.cover(b)
	if b.droppable {
		e.SetType(site.Ignore)
	}
	// A handle's finalizer may be what frees it, so only plain buffers are kept alive.
	if b.droppable || r.Value != nil || r.Elem != nil || r.Raw {
		b.weaken()
	}

	account := s.ledger.LockToAllocate()
	account.Enter(&b.Record, e, b.size)
	if b.inner.Request == b.Request-1 { // the allocator got it for this very block
		account.Unspend(spent)
	}
	if hasStandIn { // which is counted in its place
		b.Bits |= ledger.Covered
		account.Count(b.Type(), -1, b.size)
		account.Unspend(b.size)
	}
	account.Unlock()
	s.list(b)
}

func (s *Source) noteEmpty(a *allocator, old *block, addr uintptr) {
	if old != nil && !old.Live() {
		s.forget(old)
	}
	if a.empties == nil || len(a.empties) >= maxDroppable {
		a.empties = map[uintptr]int{}
	}
	a.empties[addr]++
}

// takeEmpty reports whether r is a block of no size that a issued.
func (a *allocator) takeEmpty(r *ref.Ref) bool {
	if !r.EmptySlice() || a.empties[r.Addr] == 0 {
		return false
	}
	if a.empties[r.Addr]--; a.empties[r.Addr] == 0 {
		delete(a.empties, r.Addr)
	}
	return true
}
