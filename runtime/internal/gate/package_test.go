package gate

import (
	"strings"
	"testing"

	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
)

// runPackage runs tests under a fresh package gate. It returns the exit status, and what the gate printed.
func runPackage(tests func()) (status int, printed string) {
	var out strings.Builder
	defer report.SetFile(report.SetFile(&out))
	start("")
	packageGate.since, packageGate.rounds = heap.Process.EndStartup(), packageRounds{}
	tests()
	return finish(0), out.String()
}

func TestThePackageGateChecksAtExit(t *testing.T) {
	for want, tests := range map[string]func(){
		"":                 func() { free(alloc(1)) },
		"leak":             func() { alloc(1) },
		"write after free": func() { b := alloc(1); free(b); b[0] = 1 },
	} {
		if status, text := runPackage(tests); (status != 0) != (want != "") || !strings.Contains(text, want) {
			t.Errorf("want %q, got status %d and %q", want, status, text)
		}
	}
}

func TestThePackageGateFailsTheTestThatDidTheDamage(t *testing.T) {
	careful, careless := &fakeTest{TB: t}, &fakeTest{TB: t}
	_, text := runPackage(func() {
		beginTest(careful)
		free(alloc(1))
		careful.cleanup()

		beginTest(careless)
		b := alloc(2)
		free(b)
		b[0] = 1
		careless.cleanup()
	})
	if careful.failed || !careless.failed || !strings.Contains(text, "write after free") {
		t.Errorf("failed: %v and %v; got %q", careful.failed, careless.failed, text)
	}
}

func TestThePackageGateFindsGrowthOverRounds(t *testing.T) {
	const rounds = 4
	before := report.Settings.Growth
	defer func() { report.Settings.Growth = before }()
	report.Settings.Growth = rounds
	for _, eachRound := range []int{0, 1} {
		status, text := runPackage(func() {
			for range rounds {
				packageGate.rounds.begin("TestOnly")
				for range eachRound {
					alloc(8)
				}
				packageGate.since.Request = heap.Process.Ledger.Totals().Request // so that they are no leaks
			}
		})
		if grows := eachRound > 0; (status != 0) != grows || strings.Contains(text, "growth") != grows {
			t.Errorf("%d more in each round: got status %d and %q", eachRound, status, text)
		}
	}
}
