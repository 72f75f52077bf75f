package gate

import (
	"io"
	"strings"
	"testing"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

// A fakeTest keeps what would fail a test.
type fakeTest struct {
	testing.TB
	out     strings.Builder
	failed  bool
	cleanup func()
}

func (t *fakeTest) Output() io.Writer { return &t.out }
func (t *fakeTest) Fail()             { t.failed = true }
func (t *fakeTest) Failed() bool      { return t.failed }
func (t *fakeTest) Cleanup(f func())  { t.cleanup = f }

func alloc(line int) []byte {
	return heap.Process.AllocBytes(site.At("gate_test.go", line), 8, 0, false)
}

func free(b []byte) {
	heap.Process.Free(site.Site{}, base.Start(b), ledger.FamilyMalloc, ledger.AnyUse)
}

func TestCheck(t *testing.T) {
	ignoreLine2 := []Ignore{func(f finding.Finding) bool { return f.Alloc.Line == 2 }}
	for want, body := range map[string]func(){
		"":                 func() { free(alloc(1)); alloc(2) },
		"leak":             func() { alloc(1) },
		"double free":      func() { b := alloc(1); free(b); free(b) },
		"write after free": func() { b := alloc(1); free(b); b[0] = 1 },
	} {
		fake := &fakeTest{TB: t}
		Check(fake, ignoreLine2)
		body()
		if fake.cleanup(); fake.failed != (want != "") || !strings.Contains(fake.out.String(), want) {
			t.Errorf("want %q, got %q", want, &fake.out)
		}
	}
}

func TestSteady(t *testing.T) {
	var list [][]byte
	for want, body := range map[string]func(){
		"":       func() { free(alloc(3)) },
		"growth": func() { list = append(list, alloc(4)) },
	} {
		fake, filled := &fakeTest{TB: t}, 0
		Steady(fake, func() {
			if filled++; filled <= 3 {
				alloc(5) // a cache that fills
			}
			body()
		}, nil)
		if text := fake.out.String(); fake.failed != (want != "") || !strings.Contains(text, want) || strings.Contains(text, ":5") {
			t.Errorf("want %q, got %q", want, text)
		}
	}
}

func TestALeakOnAnErrorPathNamesTheAllocationThatFailed(t *testing.T) {
	for _, tidy := range []bool{true, false} {
		fake := &fakeTest{TB: t}
		checkAttempt(fake, &ledger.FailPlan{At: 2})
		first := alloc(6)
		if alloc(7) != nil {
			t.Fatal("the second allocation did not fail")
		}
		if tidy {
			free(first)
		}
		fake.cleanup()
		text := fake.out.String()
		explained := strings.Contains(text, "gate_test.go:6") && strings.Contains(text, "allocation 2, at gate_test.go:7")
		if fake.failed == tidy || explained == tidy {
			t.Errorf("tidy is %v: got %q", tidy, text)
		}
	}
}
