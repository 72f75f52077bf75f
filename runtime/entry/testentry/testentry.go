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
