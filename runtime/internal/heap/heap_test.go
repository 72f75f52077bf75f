package heap

import (
	"runtime"
	"slices"
	"strings"
	"testing"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/config"
	"github.com/dbgheap/dbgheap/runtime/internal/custom"
	"github.com/dbgheap/dbgheap/runtime/internal/gort"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/ref"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
	"github.com/dbgheap/dbgheap/runtime/internal/sysmem"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

var here = site.At("heap_test.go", 1)

// newHeap returns a heap whose reports go to the list.
func newHeap(t *testing.T, settings string) (*Heap, *[]finding.Finding) {
	c, err := config.Parse(settings)
	if err != nil {
		t.Fatal(err)
	}
	found := new([]finding.Finding)
	report.SetHook(func(f *finding.Finding, _ string) bool {
		*found = append(*found, *f)
		return true
	})
	t.Cleanup(func() { report.SetHook(nil) })
	return New(c), found
}

func free(h *Heap, b []byte) { h.Free(here, base.Start(b), ledger.FamilyMalloc, ledger.AnyUse) }

func keep(finding.Finding) bool { return false }

func TestLeaksAreTheBlocksInScope(t *testing.T) {
	h, _ := newHeap(t, "")
	h.AllocBytes(here, 1, 0, false)
	scope := Scope{Since: h.EndStartup()}
	h.AllocBytes(here.Ignore(), 2, 0, false)
	h.RunOnce(func() { h.AllocBytes(here, 4, 0, false) })
	free(h, h.AllocBytes(here, 8, 0, false))
	h.AllocBytes(here, 16, 0, false)
	NewValue[*int](h, site.At("heap_test.go", 2))
	search := h.SearchLeaks(scope, keep)
	if n, leaks := search.Outstanding(true), search.Finish(); n != 2 || len(leaks) != 2 || leaks[0].Bytes != 16 || leaks[1].GoType != "*int" {
		t.Errorf("%d outstanding; %+v", n, leaks)
	}
	if again := h.SearchLeaks(scope, keep).Finish(); len(again) != 0 {
		t.Errorf("reported again: %+v", again)
	}
}

func TestStartupBlocksLeakOnlyUnderCheckCRT(t *testing.T) {
	h, _ := newHeap(t, "")
	h.RunOnce(func() { h.AllocBytes(here, 4, 0, false) })
	scope := Scope{Since: h.EndStartup()}
	if leaks := h.SearchLeaks(scope, keep).Finish(); len(leaks) != 0 {
		t.Errorf("without the flag: %+v", leaks)
	}
	if _, err := h.SetFlags(h.Flags() | ledger.CheckCRT); err != nil {
		t.Fatal(err)
	}
	if leaks := h.SearchLeaks(scope, keep).Finish(); len(leaks) != 1 || leaks[0].Bytes != 4 {
		t.Errorf("with it: %+v", leaks)
	}
}

var tinyOwner *uintptr

func TestALeakThatATinyValueHoldsIsExplained(t *testing.T) {
	if runtime.GOARCH == "wasm" || unrace.Enabled {
		t.Skip("no heap dump, or no packing of tiny values")
	}
	h, _ := newHeap(t, "")
	tinyOwner = new(uintptr(base.Start(h.AllocBytes(here, 32, 0, false))))
	h.AllocBytes(site.At("heap_test.go", 2), 16, 0, false)
	if leaks := h.SearchLeaks(Scope{}, keep).Finish(); !slices.Contains(leaks[0].Notes, tinyOwnerNote) || leaks[1].Notes != nil {
		t.Errorf("%+v", leaks)
	}
}

func TestReallocCountsAsOneBlock(t *testing.T) {
	h, found := newHeap(t, "")
	b := h.AllocBytes(here.Client(3), 100, 0, true)
	b[99] = 7
	moved := h.ReallocBytes(here, b, 150, 0)
	info, _ := h.Lookup(base.Start(moved))
	if got := h.Checkpoint(); got.HighWater != 150 || got.Total != 150 || moved[99] != 7 || info.Use != site.Client|3<<16 || len(*found) != 0 {
		t.Errorf("%+v, %+v", got, info)
	}
	if h.ReallocBytes(here, b, 10, 0) != nil || len(*found) != 1 || (*found)[0].Kind != finding.DoubleFree {
		t.Errorf("%+v", *found)
	}
}

func TestPointersThatAreNotOurs(t *testing.T) {
	h, found := newHeap(t, "")
	ofC := sysmem.Map(int(sysmem.PageSize))
	if runtime.GOARCH != "wasm" && h.Free(here, base.Start(ofC[:1:1]), ledger.FamilyC, ledger.AnyUse) {
		t.Error("C's memory is not left to C")
	}
	*found = nil
	if !h.Free(here, unsafe.Pointer(found), ledger.FamilyC, ledger.AnyUse) || len(*found) != 1 || (*found)[0].Kind != finding.InvalidFree {
		t.Errorf("%+v", *found)
	}
}

func TestAFreedBlockIsNotPassedToC(t *testing.T) {
	h, found := newHeap(t, "")
	b := h.AllocBytes(here, 32, 0, false)
	inside := uintptr(unsafe.Pointer(&b[5]))
	h.Passed(here, inside)
	h.Passed(here, 0)
	free(h, b)
	h.Passed(here, inside+27) // just past its end
	if h.Passed(here, inside); len(*found) != 1 || (*found)[0].Kind != finding.UseAfterFree || (*found)[0].Offset != 5 {
		t.Errorf("%+v", *found)
	}
}

func TestAFinalizersFreeIsNamed(t *testing.T) {
	if gort.G() == nil {
		t.Skip("a goroutine's start is not known on this processor")
	}
	h, found := newHeap(t, "")
	b, done := h.AllocBytes(here, 32, 0, false), make(chan bool)
	runtime.AddCleanup(new([32]byte), func(b []byte) { free(h, b); close(done) }, b)
	runtime.GC()
	<-done
	if free(h, b); len(*found) != 1 || !slices.Contains((*found)[0].Notes, ledger.FinalizerNote) {
		t.Errorf("%+v", *found)
	}
}

func TestLimitShowsTheLargestSitesOnce(t *testing.T) {
	h, _ := newHeap(t, "limit=100")
	var out strings.Builder
	defer report.SetFile(report.SetFile(&out))
	got := []bool{h.AllocBytes(here, 60, 0, false) != nil, h.AllocBytes(here, 41, 0, false) != nil, h.AllocBytes(here, 41, 0, false) != nil, h.AllocBytes(here, 40, 0, false) != nil}
	if !slices.Equal(got, []bool{true, false, false, true}) || strings.Count(out.String(), "heap_test.go:1") != 1 {
		t.Error(got, out.String())
	}
}

func TestAnAllocatorOnTheGuardedHeap(t *testing.T) {
	h, found := newHeap(t, "")
	spec, chunk := custom.Spec{Name: "arena", Options: custom.Guard}, h.AllocBytes(here, 1000, 0, true)
	alloc := h.Custom.BeginAlloc(spec, here)
	b := alloc.Guarded(chunk[:10:10], 10)
	if got := h.Checkpoint().InUse; got != 10 {
		t.Errorf("%d bytes are in use", got)
	}
	b[0] = 7
	*(*byte)(unsafe.Add(base.Start(b), 10)) = 1
	call := h.Custom.BeginFree(spec, here, ref.Bytes(b))
	if call.Done(); chunk[0] != 7 || chunk[10] != 0 || len(*found) != 1 || (*found)[0].Kind != finding.Overrun || h.Checkpoint().InUse != 1000 {
		t.Errorf("%+v", *found)
	}
}

func TestSamplesCountTheLiveBlocks(t *testing.T) {
	h, _ := newHeap(t, "")
	for range 3 {
		h.AllocBytes(here.In("helper.go", 9), 10, 0, false)
	}
	if got := h.samples(); len(got) != 1 || got[0].InUseBytes != 30 || got[0].InUseObjects != 3 || got[0].Stack[0].Line != 9 || got[0].Stack[1].Line != 1 {
		t.Errorf("%+v", got)
	}
}
