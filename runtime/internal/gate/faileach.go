package gate

import (
	"fmt"
	"runtime/debug"
	"testing"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
)

// FailEach runs f once as it is, and then with each of its allocations failing.
func FailEach(t *testing.T, f func(*testing.T)) {
	t.Helper()
	count := func(name string) (n int, ok bool) {
		plan := new(ledger.FailPlan)
		ok = t.Run(name, func(t *testing.T) { attempt(t, plan, f) })
		n, _ = heap.Process.Ledger.Owners.Outcome(plan)
		return n, ok
	}
	total, ok := count("count")
	if !ok {
		return // failing more would only repeat that report
	}
	if total == 0 {
		t.Log("dbgheap: FailEach: the function made no allocation that can fail")
		return
	}
	if again, _ := count("recount"); again != total {
		t.Errorf("dbgheap: FailEach: the count is not repeatable: %s, then %d; some error paths may go untried",
			finding.Count(total, "allocation"), again)
		total = max(total, again)
	}
	for n := 1; n <= total; n++ {
		t.Run(fmt.Sprintf("fail_%d", n), func(t *testing.T) { attempt(t, &ledger.FailPlan{At: n}, f) })
		t.Run(fmt.Sprintf("fail_from_%d", n), func(t *testing.T) { attempt(t, &ledger.FailPlan{At: n, Onwards: true}, f) })
	}
}

func attempt(t *testing.T, plan *ledger.FailPlan, f func(*testing.T)) {
	checkAttempt(t, plan)
	defer func() {
		if plan.At == 0 {
			return
		}
		if v := recover(); v != nil {
			t.Errorf("panic: %v\n%s", v, debug.Stack())
		}
	}()
	f(t)
}

// checkAttempt is Check for a test whose allocations fail as the plan says.
func checkAttempt(t testing.TB, plan *ledger.FailPlan) {
	open(t, plan, func(g *test) {
		g.check(nil)
		_, failed := heap.Process.Ledger.Owners.Outcome(plan)
		switch {
		case plan.At == 0:
		case failed == nil:
			_, _ = fmt.Fprintf(t.Output(), "dbgheap: FailEach: the count is not repeatable: this run had no allocation %d\n", plan.At)
		case t.Failed():
			blamed, _ := failed.Lines()
			later := ""
			if plan.Onwards {
				later = ", and so were all after it"
			}
			g.fail(fmt.Sprintf("dbgheap: FailEach: allocation %d, at %s, was made to fail%s\n", plan.At, blamed, later))
		}
	})
}
