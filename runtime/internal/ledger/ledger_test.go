package ledger

import (
	"context"
	"runtime"
	"runtime/pprof"
	"slices"
	"sync"
	"testing"

	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

var here = site.Intern(site.At("ledger_test.go", 1))

func init() {
	Retag = func() { pprof.SetGoroutineLabels(pprof.WithLabels(context.Background(), pprof.Labels())) }
}

func enter(l *Ledger, size int) *Record {
	r, e := new(Record), NewEntry(here, FamilyMalloc)
	a := l.LockToAllocate()
	defer a.Unlock()
	a.Enter(r, &e, size)
	return r
}

func retire(l *Ledger, r *Record, size int) {
	a := l.Lock()
	defer a.Unlock()
	a.Retire(r, size, here)
}

func TestOneGoroutineGetsExactFigures(t *testing.T) {
	l := New(AllocMem)
	l.spread.Store(toFree) // as if a finalizer had collided with it
	for want := int64(1); want < 3*requestBatch; want++ {
		if want%700 == 0 {
			l.Totals()
		}
		runtime.Gosched()
		if got := enter(l, 10).Request; got != want {
			t.Fatalf("request %d has the number %d", want, got)
		}
	}
	before := l.Totals()
	retire(l, enter(l, 1<<20), 1<<20)
	if after := l.Totals(); after.InUse != before.InUse || after.HighWater != before.InUse+1<<20 || after.Total != after.HighWater {
		t.Errorf("%+v, then %+v", before, after)
	}
}

func TestSpreadAccountsAddUp(t *testing.T) {
	l := New(AllocMem)
	const goroutines, each = 8, 3000
	requests := make([][]int64, goroutines)
	var wg sync.WaitGroup
	for g := range goroutines {
		wg.Go(func() {
			for i := range each {
				since := int64(0)
				if i%500 == 0 {
					since = l.Totals().Request
					a := l.Gather()
					l.spread.Store(toAllocate | toFree)
					a.Unlock()
				}
				r := enter(l, 100)
				if requests[g] = append(requests[g], r.Request); r.Request <= since {
					t.Errorf("number %d was given after a checkpoint at %d", r.Request, since)
				}
				if i%2 == 0 {
					retire(l, r, 100)
				}
			}
		})
	}
	wg.Wait()
	all, got := slices.Sorted(slices.Values(slices.Concat(requests...))), l.Totals()
	const n = goroutines * each
	if len(slices.Compact(all)) != n || got.Issued != n || got.Counts[site.Normal] != n/2 || got.InUse != 100*n/2 || got.Request < all[n-1] {
		t.Errorf("%+v", got)
	}
}

func TestOnlyOneOfTwoFreesClaimsABlock(t *testing.T) {
	l := New(AllocMem)
	r := enter(l, 1)
	l.spread.Store(toFree)
	a := l.Lock()
	defer a.Unlock()
	if !a.Retire(r, 1, here) || a.Retire(r, 1, here) {
		t.Error("want one claim to hold")
	}
}

func TestBlocksBelongToTheInnermostRunningTest(t *testing.T) {
	l := New(AllocMem)
	ownerOfNew := func() string {
		name := make(chan string)
		go func() { name <- l.Owners.ByID(enter(l, 1).OwnerID()).Name }()
		return <-name
	}
	outer := l.Open("outer", nil, nil)
	inner := l.Open("inner", nil, nil)
	if got := ownerOfNew(); got != "inner" || !l.Outstanding(inner) || l.Outstanding(outer) {
		t.Errorf("the block is %q's", got)
	}
	if l.Owners.Close(inner); ownerOfNew() != "outer" {
		t.Error("the inner test has ended, and still gets blocks")
	}
	if l.Owners.Close(outer); ownerOfNew() != "" {
		t.Error("no test runs, and one gets blocks")
	}
}

func TestFailPlan(t *testing.T) {
	l, plan := New(AllocMem), &FailPlan{At: 2}
	defer l.Owners.Close(l.Open("test", plan, nil))
	got := []bool{l.Owners.Refuses(here), l.Owners.Refuses(here), l.Owners.Refuses(here)}
	if seen, failed := l.Owners.Outcome(plan); !slices.Equal(got, []bool{false, true, false}) || seen != 3 || failed != here {
		t.Error(got, seen, failed)
	}
}

func TestGroupsAreLargestFirstAndShowTheirOldest(t *testing.T) {
	groups := Groups[string]{Owners: &New(0).Owners}
	for _, b := range []struct {
		key           string
		request, size int
	}{{"a", 5, 1}, {"b", 4, 9}, {"a", 2, 3}, {"a", 7, 1}} {
		if f := groups.Add(b.key, &Record{Request: int64(b.request)}, b.size); f != nil {
			f.Request = int64(b.request)
		}
	}
	if got := groups.Findings(); len(got) != 2 || got[0].Request != 4 || got[1].Request != 2 || got[1].Blocks != 3 || got[1].Bytes != 5 {
		t.Errorf("%+v", got)
	}
}
