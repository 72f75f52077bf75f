// Package settle gives finalizers, cleanups and goroutines that are winding down
// their chance to free a block before it is called leaked.
package settle

import (
	"runtime"
	"runtime/metrics"
	"slices"
	"time"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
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
func Leaks(scope heap.Scope, ignored func(finding.Finding) bool) []finding.Finding {
	leaks := func(final bool) []finding.Finding { return slices.DeleteFunc(heap.Leaks(scope, final), ignored) }
	var deadline time.Time
	quiet, before := 0, int64(-1)
	for round := 0; round < maxRounds && quiet < quietRounds; round++ {
		outstanding := int64(0)
		for _, f := range leaks(false) {
			outstanding += f.Blocks
		}
		if outstanding == 0 {
			break
		}
		if round == 0 {
			deadline = time.Now().Add(patience)
			heap.DropPooled()
		} else if time.Now().After(deadline) {
			break
		}
		// Some packages re-arm a finalizer on every collection, so a finalizer
		// that frees nothing counts as progress only for a while.
		ran := collect(deadline) && round < 20
		if quiet++; ran || outstanding < before {
			quiet = 0
		} else {
			time.Sleep(pause << quiet / 2)
		}
		before = outstanding
	}
	return leaks(true)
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
