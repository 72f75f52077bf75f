//go:build !dbgheap

package dbgheap_test

import (
	"testing"

	"github.com/dbgheap/dbgheap/runtime/dbgheap"
)

func TestNewStaysOnTheStack(t *testing.T) {
	if testing.CoverMode() != "" {
		t.Skip("counters stop inlining")
	}
	if n := testing.AllocsPerRun(10, func() {
		p := dbgheap.New[node]()
		p.tag++
		dbgheap.Delete(p)
	}); n != 0 {
		t.Errorf("%v allocations, where new makes none", n)
	}
}

func TestBadFreesPanic(t *testing.T) {
	b := dbgheap.Malloc(8)
	dbgheap.Free(b)
	if !panics(func() { dbgheap.Free(b) }) || !panics(func() { dbgheap.Free(make([]byte, 8)) }) {
		t.Error("a bad free went through")
	}
}
