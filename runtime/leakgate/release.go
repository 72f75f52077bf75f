//go:build !dbgheap

package leakgate

import (
	"fmt"
	"os"
	"testing"

	"github.com/dbgheap/dbgheap/runtime/internal/config"
	"github.com/dbgheap/dbgheap/runtime/internal/testm"
)

const missingTag = "dbgheap: DBGHEAP=require=1, but the gate is off; build the tests with -tags dbgheap"

func runMain(m *testing.M, _ []Option) {
	if config.Load().Require {
		fmt.Fprintln(os.Stderr, missingTag)
		os.Exit(1)
	}
	// Or this pass would be replayed from the cache under require=1.
	testm.Wrap(m, true, func(testing.TB) { config.Touch() }, func(_ string, run func()) {
		config.Touch()
		run()
	})
	os.Exit(m.Run())
}

func check(t testing.TB, _ []Option) {
	t.Helper()
	if config.Load().Require {
		t.Error(missingTag)
	}
}

func failEach(t *testing.T, f func(*testing.T)) {
	t.Helper()
	check(t, nil)
	f(t)
}

func steady(t testing.TB, f func(), _ []Option) {
	t.Helper()
	check(t, nil)
	f()
}
