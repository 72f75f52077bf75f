package fallback

import (
	"testing"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

func TestBlocksThatCMayHaveFreed(t *testing.T) {
	here := site.Intern(site.At("fallback_test.go", 1))
	s, sizes := New(ledger.New(ledger.AllocMem), 1000), map[unsafe.Pointer]int{}
	s.Use(RealHeap{
		Malloc: func(size int) unsafe.Pointer {
			p := unsafe.Pointer(&make([]byte, size)[0])
			sizes[p] = size
			return p
		},
		Usable: func(p unsafe.Pointer) int { return sizes[p] },
		Free:   func(p unsafe.Pointer) { delete(sizes, p) },
	})
	alloc := func() []byte {
		e := ledger.NewEntry(here, ledger.FamilyC)
		return unsafe.Slice((*byte)(s.Alloc(&e, &ledger.Request{Size: 10})), 10+padding)
	}
	free := func(b []byte) (ours bool, kind finding.Kind) {
		var out ledger.Outcome
		if ours = s.Free(unsafe.Pointer(&b[0]), &ledger.Release{At: here, Family: ledger.FamilyC, Use: ledger.AnyUse}, &out); out.Faults != nil {
			kind = out.Faults[0].Kind
		}
		return ours, kind
	}

	b := alloc()
	for _, want := range []finding.Kind{"", finding.DoubleFree} {
		if ours, got := free(b); !ours || got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	if b[1] = 0; len(s.Damage(ledger.DamageScope{})) != 1 {
		t.Error("a write after free was missed")
	}
	b = alloc()
	b[10] = 0
	if _, got := free(b); got != finding.Overrun {
		t.Errorf("got %q", got)
	}
	b = alloc()
	clear(b) // C has freed it, and got the address again for its own use
	if ours, got := free(b); ours || got != "" || s.Ledger.Totals().InUse != 0 {
		t.Errorf("C's block is taken for ours: %q", got)
	}
}
