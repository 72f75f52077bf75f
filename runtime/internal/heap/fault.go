package heap

import (
	"cmp"
	"errors"
	"slices"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
)

// A fault is a finding on its way out of the lock.
type fault struct {
	finding.Finding
	tests []*Owner // the tests that it may fail, best first
	gated bool
}

var pending []fault

// queue adds a fault. It is put down to the running test, unless blame names
// the test that owns a block found damaged in passing.
func queue(f finding.Finding, blame *Owner) {
	if blame == nil || blame == nobody {
		blame = currentOwner()
	}
	if len(f.Tests) == 0 && blame != nobody {
		f.Tests = []string{blame.name}
	} else if blame != nobody && blame.name != f.Tests[0] {
		f.Tests = append(f.Tests, blame.name)
	}
	pending = append(pending, fault{f, blame.lineage(), openGates > 0})
}

// sortFaults puts the newest block first, as the CRT does.
func sortFaults() {
	slices.SortStableFunc(pending, func(a, b fault) int { return cmp.Compare(b.Request, a.Request) })
}

func takeFaults() []fault {
	faults := pending
	pending = nil
	return faults
}

// unlock releases the lock and delivers the faults found under it. With no gate
// to record them, it then panics.
func unlock() {
	if pending == nil {
		mu.Unlock()
		return
	}
	faults := takeFaults()
	mu.Unlock()
	if fatal, _ := deliver(faults); fatal != nil {
		panic(errors.New("dbgheap: " + string(fatal.Kind) + ": " + fatal.Summary()))
	}
}

func unlockQuietly() (found []finding.Finding) {
	faults := takeFaults()
	mu.Unlock()
	deliver(faults)
	for _, f := range faults {
		found = append(found, f.Finding)
	}
	return found
}

// deliver reports faults. It returns the first that neither a hook nor a gate
// took, and whether the hook left any.
func deliver(faults []fault) (fatal *finding.Finding, unhandled bool) {
	for i := range faults {
		f := &faults[i]
		if report.Offer(&f.Finding) {
			continue
		}
		unhandled = true
		text := report.Render(&f.Finding)
		if f.gated {
			text = report.Abridge(&f.Finding, text)
		}
		if slices.ContainsFunc(f.tests, func(o *Owner) bool { return o.fail(text) }) {
			continue
		}
		report.Print(text)
		if f.gated {
			unclaimed.Store(true)
		} else if fatal == nil {
			fatal = &f.Finding
		}
	}
	return fatal, unhandled
}
