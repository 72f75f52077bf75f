package settle

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/dbgheap/dbgheap/runtime/internal/gort"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

const (
	stressTimes = 3 // for each site
	// A finalizer may be waiting for a lock that the caller holds.
	stressPatience = 20 * time.Millisecond
)

var reached sync.Map // *site.Origin to *atomic.Int32

func countsAllocations(function string) bool { return function == "testing.AllocsPerRun" }

// Stress collects garbage and runs finalizers, the first few times that a site is reached.
func Stress(s site.Site) {
	if unrace.Enabled {
		defer unrace.Hide().Restore()
	}
	origin := site.Intern(s)
	count, ok := reached.Load(origin)
	if !ok {
		count, _ = reached.LoadOrStore(origin, new(atomic.Int32))
	}
	times := count.(*atomic.Int32)
	if times.Load() < stressTimes && times.Add(1) <= stressTimes && !gort.InFinalizer() {
		Finalizers(2, stressPatience)
		if gort.Under(countsAllocations) { // this is its round of warming up; the later ones would count ours
			times.Store(stressTimes)
		}
	}
}
