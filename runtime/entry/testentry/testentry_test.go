package testentry

import (
	"testing"

	"github.com/dbgheap/dbgheap/runtime/internal/heap"
)

// A test may be called by other code, with no testing.T or a made-up one.
func TestBeginTakesAMadeUpT(t *testing.T) {
	before := heap.Process.Ledger.Owners.Epoch()
	Begin(nil)
	Begin(new(testing.T))
	if heap.Process.Ledger.Owners.Epoch() != before {
		t.Error("a test was opened")
	}
}
