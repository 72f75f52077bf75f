// Package testentry holds what generated test code calls. It is apart from
// package entry so that programs do not link package testing.
package testentry

import (
	"testing"

	"github.com/dbgheap/dbgheap/runtime/internal/exit"
	"github.com/dbgheap/dbgheap/runtime/internal/gate"
	"github.com/dbgheap/dbgheap/runtime/internal/gort"
)

// Main is the TestMain of a package that has none.
func Main(m *testing.M) { gate.Main(m, nil) }

// Gate starts the user's own TestMain, which defers the result. With exitsUnseen,
// that TestMain may end in code that was not rewritten.
func Gate(m *testing.M, exitsUnseen bool) (atReturn func()) {
	if exitsUnseen {
		gate.InstallInside(m)
	} else {
		gate.Install(m, nil)
	}
	return func() {
		if !gort.Unwinding(0) {
			exit.Return()
		}
	}
}

// Begin is the first statement of a rewritten test.
func Begin(t *testing.T) { gate.Begin(t) }

// TestsCallBegin says that all tests do. Its result is for "var _ =".
func TestsCallBegin() bool {
	gate.TestsCallBegin = true
	return true
}

// A CheckedRunner is a testing.M whose Run ends with the gate's check.
type CheckedRunner struct{ m *testing.M }

// Runner wraps m for a function such as goleak.VerifyTestMain, which runs it and exits.
func Runner(m *testing.M) CheckedRunner { return CheckedRunner{m} }

// Run is testing.M.Run.
func (r CheckedRunner) Run() int { return exit.Code(r.m.Run()) }
