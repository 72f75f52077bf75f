// Package settle gives finalizers, cleanups and goroutines that are winding down
// their chance to free a block before it is called leaked.
package settle

import (
	"runtime"
	"runtime/metrics"
	"time"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

const (
	// An object in a sync.Pool outlives two collections.
	quietRounds = 3
	maxRounds   = 1000 // each frees one link of a chain of finalizers
	pause       = 10 * time.Millisecond
	patience    = 5 * time.Second
)

// Leaks returns the leaks in scope that are not ignored. If nothing is
// outstanding it neither collects nor sleeps.
func Leaks(h *heap.Heap, scope heap.Scope, ignored func(finding.Finding) bool) []finding.Finding {
	if report.Settings.Sample > 0 {
		return nil // sampling checks nothing
	}
	defer unrace.Hide().Restore()
	search := h.SearchLeaks(scope, ignored)
	outstanding := search.Outstanding(false)
	if outstanding > 0 {
		search.DropPooled()
	}
	deadline := time.Now().Add(patience)
	for round, quiet := 0, 0; outstanding > 0 && quiet < quietRounds && round < maxRounds && time.Now().Before(deadline); round++ {
		// Some packages re-arm a finalizer on every collection, so a finalizer
		// that frees nothing counts as progress only for a while.
		ran := collect(deadline) && round < 20
		before := outstanding
		outstanding = search.Outstanding(round == 0)
		if quiet++; ran || outstanding < before {
			quiet = 0
		} else {
			time.Sleep(pause << quiet / 2)
			outstanding = search.Outstanding(false)
		}
	}
	return search.Finish()
}

// Finalizers collects garbage and waits for what that queues, until a round queues
// nothing or it has done the given number.
func Finalizers(rounds int, limit time.Duration) {
	defer unrace.Hide().Restore()
	deadline := time.Now().Add(limit)
	for ; rounds > 0 && collect(deadline); rounds-- {
	}
}

// collect runs the collector, waits for what that queues, and reports whether
// there was any.
func collect(deadline time.Time) bool {
	before, _ := counts()
	runtime.GC()
	for {
		queued, executed := counts()
		if executed >= queued || time.Now().After(deadline) {
			return queued > before
		}
		runtime.Gosched() // in a synctest bubble, sleeping takes no time
		time.Sleep(100 * time.Microsecond)
	}
}

func counts() (queued, executed uint64) {
	s := []metrics.Sample{
		{Name: "/gc/finalizers/queued:finalizers"}, {Name: "/gc/cleanups/queued:cleanups"},
		{Name: "/gc/finalizers/executed:finalizers"}, {Name: "/gc/cleanups/executed:cleanups"},
	}
	metrics.Read(s)
	return s[0].Value.Uint64() + s[1].Value.Uint64(), s[2].Value.Uint64() + s[3].Value.Uint64()
}
