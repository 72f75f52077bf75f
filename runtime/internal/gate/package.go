package gate

import (
	"cmp"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/dbgheap/dbgheap/runtime/internal/config"
	"github.com/dbgheap/dbgheap/runtime/internal/exit"
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
	"github.com/dbgheap/dbgheap/runtime/internal/settle"
	"github.com/dbgheap/dbgheap/runtime/internal/testm"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

// There is one package gate, however many ways it was asked for. It starts with
// the first test, so what TestMain sets up is start-up memory, and it ends at
// exit, so what TestMain tears down is not a leak.
var packageGate struct {
	installed atomic.Bool
	checked   atomic.Bool
	started   atomic.Bool
	follow    func(first string) // if the check is an example that m.Run runs
	running   atomic.Int64       // tests under way
	start     sync.Once
	since     heap.Moment
	rounds    packageRounds // with DBGHEAP=growth=N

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
	heap.Process.OpenPackageGate()
	atExit := finish
	exit.Gate.Store(&atExit)
	if !testm.Wrap(m, !TestsCallBegin, beginTest, runExample) {
		report.Notice("this version of Go hides its tests from the gate, so reports will not name them")
		start("")
	}
}

// InstallInside is Install for a TestMain that ends in code that was not
// rewritten. The check runs as the last example of m.
func InstallInside(m *testing.M) {
	Install(m, nil)
	packageGate.follow = testm.AddLast(m, lastExample, func() {
		if finish(0) != 0 {
			fmt.Println("dbgheap: the gate failed; see the report above")
		}
	})
}

// start is called with the name of each test and example.
func start(name string) {
	defer unrace.Hide().Restore()
	p := &packageGate
	p.start.Do(func() {
		p.since = heap.Process.EndStartup()
		p.started.Store(true)
		if p.follow != nil {
			p.follow(name)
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
	start(t.Name())
	hidden := unrace.Hide()
	if _, isTest := t.(*testing.T); isTest && report.Settings.Growth > 0 {
		packageGate.rounds.begin(t.Name())
	}
	packageGate.running.Add(1)
	hidden.Restore()
	open(t, nil, func(g *test) {
		heap.Process.CheckDamage(g.owner, false) // while the right test can still be failed
		packageGate.running.Add(-1)
	})
}

func runExample(name string, run func()) {
	start(name)
	config.Touch()
	defer saveLabels()()
	report.TouchBaseline()
	defer heap.Process.CloseOwner(heap.Process.OpenOwner(name, nil, func(string) bool { return false }))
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
	defer unrace.Hide().Restore()
	report.PinStderr() // a test may have left it captured
	failed := heap.Process.CheckAtExit()
	// A test that exits, as one re-run for a child process does, has skipped its
	// deferred frees.
	if p.started.Load() && p.running.Load() == 0 {
		if report.Settings.Growth > 0 {
			p.rounds.endRound(nil)
		}
		leaks := settle.Leaks(heap.Process, heap.Scope{Since: p.since}, ignoredBy(nil))
		leaks = report.Sift(append(leaks, p.rounds.findings(ignoredBy(nil), leaks)...))
		report.Print(report.Leaks(leaks))
		failed = failed || len(leaks) > 0
	}
	report.Tally(heap.Process.Tally())
	if heap.Process.TakeUnclaimed() || failed {
		return cmp.Or(code, int(report.Settings.ExitCode), 1)
	}
	return code
}

// Main runs the tests of m under the gate, and exits.
func Main(m *testing.M, ignores []Ignore) {
	Install(m, ignores)
	exit.Now(m.Run())
}
