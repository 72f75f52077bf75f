package exit

import (
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

func TestFindingsAtExitSetTheStatus(t *testing.T) {
	const onFinding = 7
	before := report.Settings.ExitCode
	defer func() { report.Settings.ExitCode = before }()
	report.Settings.ExitCode = onFinding

	here := site.At("exit_test.go", 1)
	free := func(b []byte) { heap.Process.Free(here, base.Start(b), ledger.FamilyMalloc, ledger.AnyUse) }
	for _, c := range []struct {
		program func(b []byte)
		status  int
		text    string
	}{
		{free, 0, ""},
		{func([]byte) {}, onFinding, "leak"},
		{func(b []byte) { free(b); b[0] = 1 }, onFinding, "write after free"},
	} {
		var out strings.Builder
		previous := report.SetFile(&out)
		Start(true)
		c.program(heap.Process.AllocBytes(here, 8, 0, false))
		status := Check(0)
		report.SetFile(previous)
		if status != c.status || !strings.Contains(out.String(), c.text) {
			t.Errorf("want %q, got status %d and %q", c.text, status, &out)
		}
	}
}

func TestASecondExitWaitsForTheFirst(t *testing.T) {
	inside, proceed := make(chan bool), make(chan bool)
	ended := make(chan int, 2) // the race detector is not shown the lock that is under test
	Gate.Store(new(func(code int) int {
		if code == 1 {
			inside <- true
			<-proceed
		}
		ended <- code
		return code
	}))
	defer Gate.Store(nil)
	var wg sync.WaitGroup
	wg.Go(func() { Code(1) })
	<-inside
	wg.Go(func() { Code(0) })
	time.Sleep(10 * time.Millisecond)
	close(proceed)
	wg.Wait()
	if order := []int{<-ended, <-ended}; !slices.Equal(order, []int{1, 0}) {
		t.Error(order)
	}
}
