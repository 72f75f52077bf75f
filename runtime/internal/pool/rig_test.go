package pool

import (
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

// The lines that a rig gives as the sites of its calls.
const (
	getLine = iota + 1
	putLine
	againLine
)

// A rig is one checked pool on a ledger of its own. It is also the Source's
// ledger.Front, and keeps the faults that are raised.
type rig struct {
	t      *testing.T
	source *Source
	spec   Spec
	pool   sync.Pool
	faults []ledger.Fault
}

// newRig also runs the test on one processor and without collections, as a pool's
// order depends on both. At the end, a fault that the test did not ask for fails it.
func newRig(t *testing.T, newObject func() any) *rig {
	procs, percent := runtime.GOMAXPROCS(1), debug.SetGCPercent(-1)
	r := &rig{t: t, pool: sync.Pool{New: newObject}}
	r.source = New(ledger.New(ledger.AllocMem), r)
	t.Cleanup(func() {
		runtime.GOMAXPROCS(procs)
		debug.SetGCPercent(percent)
		afterPut(func() { r.Raise(r.source.Drop()) })
		for _, f := range r.faults {
			t.Errorf("unexpected finding: %s", f.JSON())
		}
	})
	return r
}

func (r *rig) Prepare(e ledger.Entry, _ int, _ bool) ledger.Entry { return e }
func (r *rig) Tick()                                              {}
func (r *rig) Uncovered(ledger.ID)                                {}
func (r *rig) Raise(faults []ledger.Fault)                        { r.faults = append(r.faults, faults...) }

func (r *rig) get() any       { return r.source.Get(site.At("rig.go", getLine), &r.spec, &r.pool) }
func (r *rig) put(v any)      { r.source.Put(site.At("rig.go", putLine), &r.spec, &r.pool, v) }
func (r *rig) putAgain(v any) { r.source.Put(site.At("rig.go", againLine), &r.spec, &r.pool, v) }

// found takes the one fault that has been raised, which must be of that kind.
func (r *rig) found(kind finding.Kind) finding.Finding {
	r.t.Helper()
	if len(r.faults) != 1 || r.faults[0].Kind != kind {
		r.t.Fatalf("got %d findings, want one %s", len(r.faults), kind)
	}
	f := r.faults[0].Finding
	r.faults = nil
	return f
}

// leaks counts the objects that are handed out and must not be dropped.
func (r *rig) leaks() (n int) {
	r.source.Live(0, func(b *ledger.Block) {
		if !b.Droppable {
			n++
		}
	})
	return n
}

// afterPut runs a deliberate use of resting objects, which the race detector must not see.
func afterPut(use func()) {
	defer unrace.Hide().Restore()
	use()
}

func hasNote(f finding.Finding, words string) bool {
	return slices.ContainsFunc(f.Notes, func(note string) bool { return strings.Contains(note, words) })
}
