package blocktable

import (
	"testing"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/poison"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

func TestFreedBlocksAreWatchedUntilTheyExpire(t *testing.T) {
	here := site.Intern(site.At("blocktable_test.go", 1))
	table := Table[int]{Ledger: ledger.New(ledger.AllocMem), Quarantine: 400, Poison: func(b *Block[int]) {
		b.Watches = []poison.Watch{{Kind: finding.WriteAfterFree, Mem: unsafe.Slice((*byte)(b.Data), b.Size), Want: poison.Zero[:]}}
	}}
	var first []byte
	for i := range 5 {
		mem, e := make([]byte, 100), ledger.NewEntry(here, ledger.FamilyMalloc)
		table.Add(&Block[int]{Data: unsafe.Pointer(&mem[0]), Size: len(mem)}, &e)
		var out ledger.Outcome
		expired, found := table.Free(unsafe.Pointer(&mem[0]), &ledger.Release{At: here, Use: ledger.AnyUse}, &out)
		if i == 0 {
			first, mem[3] = mem, 1
		}
		_, known := table.Lookup(uintptr(unsafe.Pointer(&first[50])))
		if last := i == 4; !found || known == last || (len(expired) == 1) != last || (len(out.Faults) == 1) != last {
			t.Errorf("free %d: %v expired, %+v", i, expired, out.Faults)
		}
	}
	if totals := table.Ledger.Totals(); totals.InUse != 0 || totals.Total != 500 {
		t.Errorf("%+v", totals)
	}
}
