package gate

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/settle"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

const steadyRounds = 6

// A growth follows the live blocks of each site over rounds of the same work.
type growth struct {
	rounds int
	// growing has the sites that have held more blocks after every round so far.
	growing map[string]trend
}

type trend struct {
	latest finding.Finding
	counts []int64
}

// endRound takes a census, of one test's blocks or with nil of all.
func (g *growth) endRound(owner *ledger.Owner) {
	defer unrace.Hide().Restore()
	if g.rounds++; g.rounds > 1 && len(g.growing) == 0 {
		return
	}
	settle.Finalizers(5, time.Second)
	still := map[string]trend{}
	for _, f := range heap.Process.Census(owner) {
		key := f.Key()
		before, ok := g.growing[key]
		if g.rounds == 1 || ok && f.Blocks > before.latest.Blocks {
			still[key] = trend{f, append(before.counts, f.Blocks)}
		}
	}
	g.growing = still
}

// findings returns the sites that have kept growing, but for those that are ignored or have leaked.
func (g *growth) findings(ignored Ignore, leaks []finding.Finding) (list []finding.Finding) {
	const fewestRounds = 3
	for _, t := range g.growing {
		f := t.latest
		leaked := slices.ContainsFunc(leaks, func(leak finding.Finding) bool { return leak.Alloc == f.Alloc })
		if g.rounds >= fewestRounds && !leaked && !ignored(f) {
			f.Notes = append(f.Notes, "its live blocks after each round: "+strings.Trim(fmt.Sprint(t.counts), "[]"))
			list = append(list, f)
		}
	}
	ledger.SortBySize(list)
	return list
}

// Steady fails t if any site holds more blocks after every call of f.
func Steady(t testing.TB, f func(), ignores []Ignore) {
	g, end := begin(t, nil)
	defer end()
	var trend growth
	for range steadyRounds {
		f()
		trend.endRound(g.owner)
	}
	heap.Process.CheckDamage(g.owner, true)
	g.report(trend.findings(ignoredBy(ignores), nil))
}

// packageRounds finds the rounds of "go test -count": one ends when a test starts again.
type packageRounds struct {
	mu sync.Mutex
	growth
	ran map[string]bool // in this round
}

func (r *packageRounds) begin(test string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.ran[test] {
		r.endRound(nil)
		r.ran = nil
	}
	if r.ran == nil {
		r.ran = map[string]bool{}
	}
	r.ran[test] = true
}
