package gate

import (
	"cmp"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/dbgheap/dbgheap/runtime/internal/config"
	"github.com/dbgheap/dbgheap/runtime/internal/exit"
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
	"github.com/dbgheap/dbgheap/runtime/internal/settle"
	"github.com/dbgheap/dbgheap/runtime/internal/testm"
)

// There is one package gate, however many ways it was asked for. It starts with
// the first test, so what TestMain sets up is start-up memory, and it ends at
// exit, so what TestMain tears down is not a leak.
var packageGate struct {
	installed atomic.Bool
	checked   atomic.Bool
	started   atomic.Bool
	inside    atomic.Bool  // the check is an example that m.Run runs
	running   atomic.Int64 // tests under way
	start     sync.Once
	since     int64

	mu      sync.Mutex
	ignores []Ignore
}

const lastExample = "dbgheap_gate"

// Install gates the tests of m. The check runs in exit.Code.
func Install(m *testing.M, ignores []Ignore) {
	p := &packageGate
	p.mu.Lock()
	p.ignores = append(p.ignores, ignores...)
	p.mu.Unlock()
	if p.installed.Swap(true) {
		return
	}
	heap.OpenPackageGate()
	atExit := finish
	exit.Gate.Store(&atExit)
	if !testm.Wrap(m, !TestsCallBegin, beginTest, runExample) {
		report.Notice("this version of Go hides its tests from the gate, so reports will not name them")
		start()
	}
}

// InstallInside is Install for a TestMain that ends in code that was not
// rewritten. The check runs as the last example of m.
func InstallInside(m *testing.M) {
	Install(m, nil)
	packageGate.inside.Store(true)
	testm.AddLast(m, lastExample, func() {
		if finish(0) != 0 {
			fmt.Println("dbgheap: the gate failed; see the report above")
		}
	})
}

func start() {
	p := &packageGate
	p.start.Do(func() {
		p.since = heap.EndStartup()
		p.started.Store(true)
		if p.inside.Load() {
			testm.Select(lastExample)
		}
	})
	p.checked.Store(false) // m.Run may be called again
}

// TestsCallBegin is set during init if each test has been rewritten to call Begin.
// A wrapper would add a frame, which tests of logging code can see.
var TestsCallBegin bool

// Begin starts a top-level test under the package gate.
func Begin(t *testing.T) {
	if t != nil && t.Name() != "" && packageGate.installed.Load() { // a test may be called with a made-up T
		beginTest(t)
	}
}

func beginTest(t testing.TB) {
	start()
	packageGate.running.Add(1)
	open(t, nil, func(g *test) {
		g.owner.CheckDamage(false) // while the right test can still be failed
		packageGate.running.Add(-1)
	})
}

func runExample(name string, run func()) {
	start()
	config.Touch()
	defer saveLabels()()
	defer heap.OpenOwner(name, nil, func(string) bool { return false }).Close()
	packageGate.running.Add(1)
	defer packageGate.running.Add(-1)
	run()
}

// finish runs the check, and returns the status to exit with.
func finish(code int) int {
	p := &packageGate
	if p.checked.Swap(true) {
		return code
	}
	report.PinStderr() // a test may have left it captured
	failed := heap.CheckAtExit()
	// A test that exits, as one re-run for a child process does, has skipped its
	// deferred frees.
	if p.started.Load() && p.running.Load() == 0 {
		leaks := settle.Leaks(heap.Scope{Since: p.since}, ignoredBy(nil))
		report.Print(report.Leaks(leaks))
		failed = failed || len(leaks) > 0
	}
	report.Tally(heap.Checkpoint().Request)
	if heap.TakeUnclaimed() || failed {
		return cmp.Or(code, int(report.Settings.ExitCode), 1)
	}
	return code
}

// Main runs the tests of m under the gate, and exits.
func Main(m *testing.M, ignores []Ignore) {
	Install(m, ignores)
	os.Exit(exit.Code(m.Run()))
}
