// Package gate fails tests that leak or damage blocks.
package gate

import (
	"io"
	"sync"
	"testing"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/config"
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
	"github.com/dbgheap/dbgheap/runtime/internal/settle"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

// An Ignore reports whether a leak is on purpose.
type Ignore func(finding.Finding) bool

// A test is a running test that owns blocks.
type test struct {
	t     testing.TB
	owner *ledger.Owner

	mu       sync.Mutex
	ending   bool // t's own code has run
	done     bool // t must not be used any more
	failLate bool
}

// begin makes the calling goroutine t's, until it calls end.
func begin(t testing.TB, plan *ledger.FailPlan) (g *test, end func()) {
	defer unrace.Hide().Restore()
	config.Touch()
	report.TouchBaseline()
	restore := saveLabels()
	g = &test{t: t}
	g.owner = heap.Process.OpenOwner(t.Name(), plan, g.fail)
	return g, func() {
		defer unrace.Hide().Restore()
		g.mu.Lock()
		g.done = true
		g.mu.Unlock()
		heap.Process.CloseOwner(g.owner)
		restore()
		if g.failLate {
			t.Fail()
		}
	}
}

// open makes the calling goroutine t's, until t ends with a call of finish.
func open(t testing.TB, plan *ledger.FailPlan, finish func(*test)) {
	g, end := begin(t, plan)
	if f, ok := t.(*testing.F); ok {
		relayWorkers(f)
	}
	t.Cleanup(func() {
		defer end()
		defer unrace.Hide().Restore()
		g.mu.Lock()
		g.ending = true
		g.mu.Unlock()
		finish(g)
	})
}

// fail may be called from any goroutine. It reports false if t has ended.
func (g *test) fail(text string) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.done {
		return false
	}
	if _, target := g.t.(*testing.F); target { // it must not be called while an input runs
		if !g.ending && report.FuzzWorker {
			panic(text)
		}
		report.Print(text)
		g.failLate = true
		return true
	}
	if _, benchmark := g.t.(*testing.B); benchmark || report.Redirected() {
		report.Print(text) // a benchmark's output is cut short
	} else {
		_, _ = io.WriteString(g.t.Output(), text)
	}
	g.t.Fail()
	return true
}

// Check fails t, when it ends, for the blocks that it leaked or damaged.
func Check(t testing.TB, ignores []Ignore) {
	open(t, nil, func(g *test) { g.check(ignores) })
}

func (g *test) check(ignores []Ignore) {
	heap.Process.CheckDamage(g.owner, true)
	g.report(settle.Leaks(heap.Process, heap.Scope{Owner: g.owner}, ignoredBy(ignores)))
	if !packageGate.installed.Load() && heap.Process.TakeUnclaimed() {
		g.fail("dbgheap: a fault that belongs to no running test was reported above\n")
	}
}

// report fails the test for those leaks that the baseline does not pass.
func (g *test) report(leaks []finding.Finding) {
	if leaks = report.Sift(leaks); len(leaks) > 0 {
		g.fail(report.Leaks(leaks))
	}
}

// ignoredBy also honours the package gate's options.
func ignoredBy(ignores []Ignore) Ignore {
	return func(f finding.Finding) bool {
		packageGate.mu.Lock()
		lists := [][]Ignore{ignores, packageGate.ignores}
		packageGate.mu.Unlock()
		for _, list := range lists {
			for _, ignored := range list {
				if ignored(f) {
					return true
				}
			}
		}
		return false
	}
}
