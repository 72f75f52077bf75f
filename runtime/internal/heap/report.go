package heap

import (
	"cmp"
	"errors"
	"slices"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

// raise reports faults. With no gate to record them, it then panics.
func (h *Heap) raise(faults []ledger.Fault) {
	if fatal, _ := h.deliver(faults); fatal != nil {
		panic(errors.New("dbgheap: " + string(fatal.Kind) + ": " + fatal.Summary()))
	}
}

// deliver reports faults. It returns the first that neither a hook nor a gate
// took, and whether the hook left any.
func (h *Heap) deliver(faults []ledger.Fault) (fatal *finding.Finding, unhandled bool) {
	if h.settings.Sample > 0 {
		return nil, false // sampling checks nothing
	}
	for i := range faults {
		f := &faults[i].Finding
		tests := h.blame(&faults[i])
		if report.Offer(f) {
			continue
		}
		unhandled = true
		text, gated := report.Render(f), h.gates.Load() > 0
		if gated {
			text = report.Abridge(f, text)
		}
		if slices.ContainsFunc(tests, func(o *ledger.Owner) bool { return o.Fail(text) }) {
			continue
		}
		if report.Print(text); gated {
			h.unclaimed.Store(true)
		} else if fatal == nil {
			fatal = f
		}
	}
	return fatal, unhandled
}

// blame adds the test at fault to the finding. It returns the tests that may be failed for it, best first.
func (h *Heap) blame(f *ledger.Fault) []*ledger.Owner {
	owners := &h.Ledger.Owners
	o := owners.ByID(f.Blame)
	if f.Blame == 0 && !f.Late {
		o = owners.Current()
	}
	if o.Name != "" && !slices.Contains(f.Tests, o.Name) {
		f.Tests = append(f.Tests, o.Name)
	}
	return owners.Lineage(o)
}

// damage checks the blocks in scope. The newest comes first, as in the CRT.
func (h *Heap) damage(scope ledger.DamageScope) (faults []ledger.Fault) {
	for _, s := range h.sources {
		faults = append(faults, s.Damage(scope)...)
	}
	slices.SortStableFunc(faults, func(a, b ledger.Fault) int { return cmp.Compare(b.Request, a.Request) })
	return faults
}

// allDamage is damage with what C has noted, and with the native blocks. Periodic
// checks leave those out: there are too many.
func (h *Heap) allDamage(scope ledger.DamageScope) []ledger.Fault {
	return slices.Concat(h.takeNotes(), h.damage(scope), h.native.Damage(scope))
}

// Check inspects every block and reports the damage, without a panic. It
// returns the findings.
func (h *Heap) Check() (found []finding.Finding) {
	defer unrace.Hide().Restore()
	if h.Ledger.Flags()&ledger.AllocMem == 0 {
		return nil
	}
	faults := h.allDamage(ledger.DamageScope{Live: true, Repeat: true})
	h.deliver(faults)
	for _, f := range faults {
		found = append(found, f.Finding)
	}
	return found
}

// CheckAtExit is Check for damage that has not been reported yet. It reports
// whether it found any that the hook did not handle.
func (h *Heap) CheckAtExit() bool {
	defer unrace.Hide().Restore()
	_, unhandled := h.deliver(h.allDamage(ledger.DamageScope{Live: true}))
	return unhandled
}

// CheckDamage reports damage to those of o's blocks that were freed while it was
// open, and with live set, to the rest as well.
func (h *Heap) CheckDamage(o *ledger.Owner, live bool) {
	defer unrace.Hide().Restore()
	h.deliver(h.allDamage(ledger.DamageScope{Owner: o, Live: live}))
}

// OpenOwner is Ledger.Open under a gate: until CloseOwner, a fault fails a test and does not panic.
func (h *Heap) OpenOwner(name string, plan *ledger.FailPlan, fail func(report string) bool) *ledger.Owner {
	defer unrace.Hide().Restore()
	h.gates.Add(1)
	defer h.refresh()
	return h.Ledger.Open(name, plan, fail)
}

// CloseOwner ends the test.
func (h *Heap) CloseOwner(o *ledger.Owner) {
	defer unrace.Hide().Restore()
	h.Ledger.Owners.Close(o)
	h.gates.Add(-1)
	h.refresh()
}

// OpenPackageGate makes faults from now on fail the run in place of a panic.
func (h *Heap) OpenPackageGate() { h.gates.Add(1) }

// TakeUnclaimed reports whether a fault since the last call had no test to fail.
func (h *Heap) TakeUnclaimed() bool { return h.unclaimed.Swap(false) }
