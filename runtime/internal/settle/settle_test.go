package settle

import (
	"runtime"
	"testing"
	"time"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/config"
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

type link struct {
	next *link
	data []byte
}

func TestFinalizersGetTheirChance(t *testing.T) {
	h, here := heap.New(config.Config{Quarantine: 1000}), site.At("settle_test.go", 1)
	var chain *link
	for range 8 {
		chain = &link{chain, h.AllocBytes(here, 1, 0, false)}
		runtime.SetFinalizer(chain, func(l *link) { h.Free(here, base.Start(l.data), ledger.FamilyMalloc, ledger.AnyUse) })
	}
	h.AllocBytes(here, 100, 0, false)
	if got := Leaks(h, heap.Scope{}, func(finding.Finding) bool { return false }); len(got) != 1 || got[0].Bytes != 100 {
		t.Errorf("%+v", got)
	}
}

func collections() uint32 {
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return stats.NumForcedGC
}

func TestNothingOutstandingCostsNoCollection(t *testing.T) {
	before := collections()
	if Leaks(heap.New(config.Config{}), heap.Scope{}, nil); collections() != before {
		t.Error("it collected")
	}
}

func TestStressCollectsAFewTimesForEachSite(t *testing.T) {
	here, before := site.At("settle_test.go", int(time.Now().UnixNano()%1e9)), collections()
	for range 100 {
		Stress(here)
	}
	if n := collections() - before; n < stressTimes || n > 2*stressTimes {
		t.Errorf("%d collections", n)
	}
}
