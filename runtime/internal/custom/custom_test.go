package custom

import (
	"bytes"
	"slices"
	"sync"
	"testing"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/ref"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

var here = site.At("custom_test.go", 1)

// A rig is a Source whose host has no blocks but one.
type rig struct {
	*Source
	faults []finding.Kind
	hosted ledger.Copy
}

func newRig() *rig {
	r := new(rig)
	r.Source = New(ledger.New(ledger.AllocMem), r, 1000)
	return r
}

func (r *rig) Prepare(e ledger.Entry, _ int, _ bool) ledger.Entry { return e }
func (r *rig) Tick()                                              {}
func (r *rig) Uncovered(ledger.ID)                                {}
func (r *rig) Allow(ledger.Entry, int) bool                       { return true }
func (r *rig) Mark(ledger.ID, ledger.Bits, ledger.Bits)           {}
func (r *rig) AllocGuarded(*site.Origin, int, int) unsafe.Pointer { return nil }
func (r *rig) FreeGuarded(*site.Origin, unsafe.Pointer)           {}
func (r *rig) YieldToC(uintptr) bool                              { return true }

func (r *rig) Raise(faults []ledger.Fault) {
	for _, f := range faults {
		r.faults = append(r.faults, f.Kind)
	}
}

func (r *rig) Find(addr uintptr) (ledger.Copy, bool) {
	return r.hosted, addr-r.hosted.Addr < uintptr(r.hosted.Size)
}

var kept [][]byte // so that blocks are on the heap

func (r *rig) get(spec Spec, b []byte) []byte {
	kept = append(kept, b)
	c := r.BeginAlloc(spec, here)
	c.Allocated(ref.Bytes(b), len(b))
	return b
}

// put calls body as generated code calls an allocator's own free.
func (r *rig) put(spec Spec, b []byte, instance any, body func()) {
	c := r.BeginFree(spec, here, ref.Bytes(b))
	if c.Skip {
		return
	}
	defer c.Unwound()
	if spec.Options&Hold == 0 || !c.Hold(body, instance) {
		body()
		c.Done()
	}
}

func (r *rig) expect(t *testing.T, liveBytes int, kinds ...finding.Kind) {
	t.Helper()
	live := 0
	r.Live(0, func(b *ledger.Block) {
		if !b.Is(ledger.Covered|ledger.Exempt) && !b.Droppable {
			live += b.Size
		}
	})
	if !slices.Equal(r.faults, kinds) || live != liveBytes {
		t.Errorf("got %v and %d live bytes, want %v and %d", r.faults, live, kinds, liveBytes)
	}
	r.faults = nil
}

func nothing() {}

var one, other = Spec{Name: "one"}, Spec{Name: "other"}

func TestBadFrees(t *testing.T) {
	r := newRig()
	b := r.get(one, make([]byte, 32))
	r.put(one, make([]byte, 32), nil, nothing)
	r.expect(t, 32)
	r.put(one, b[8:], nil, t.Fail)
	r.expect(t, 32, finding.InvalidFree)
	r.put(one, b[:1], nil, func() { r.put(one, b, nil, nothing) })
	r.expect(t, 0)
	r.put(one, b, nil, t.Fail)
	r.expect(t, 0, finding.DoubleFree)
	r.put(other, r.get(one, b), nil, t.Fail)
	r.expect(t, 0, finding.MismatchedFree)
}

// mallocked returns a block that the host takes to be from C.malloc.
func (r *rig) mallocked() []byte {
	b := make([]byte, 32)
	kept = append(kept, b)
	e := ledger.NewEntry(site.Intern(here), ledger.FamilyC)
	r.hosted = ledger.Copy{Record: ledger.Record{Request: 1, Origin: e.Origin.ID, Bits: e.Bits}, Addr: uintptr(unsafe.Pointer(&b[0])), Size: len(b)}
	return b
}

func TestABlockOfMallocGoesToAMarkedFree(t *testing.T) {
	r := newRig()
	r.put(one, r.mallocked(), nil, t.Fail)
	r.expect(t, 0, finding.MismatchedFree)
	r.put(Spec{Name: "takes anything", Options: NoLeak}, r.mallocked(), nil, nothing)
	r.expect(t, 0)

	library := Spec{Name: "C.obj_*", Options: InC}
	callFree := func() { r.hosted.Freed = 1 }
	r.put(library, r.mallocked(), nil, callFree)
	r.expect(t, 0)
	r.put(library, r.mallocked(), nil, nothing)
	r.expect(t, 0, finding.MismatchedFree)
}

func TestAMarkedBlockGoesToCFree(t *testing.T) {
	r := newRig()
	cFree := func(b []byte) {
		r.Raise(r.Misfreed(unsafe.Pointer(&b[0]), &ledger.Release{At: site.Intern(here), Family: ledger.FamilyC}))
	}
	cFree(r.get(Spec{Name: "C.obj_dup", Options: InC | FreedByCFree}, make([]byte, 32)))
	r.expect(t, 0)
	cFree(r.get(Spec{Name: "C.obj_*", Options: InC}, make([]byte, 32)))
	r.expect(t, 0, finding.MismatchedFree)
}

func TestFreesThatOverlapInTime(t *testing.T) {
	r := newRig()
	b := r.get(one, make([]byte, 32))
	r.put(one, b, nil, func() {
		var wg sync.WaitGroup
		wg.Go(func() { r.put(one, b, nil, t.Fail) })
		wg.Wait()
	})
	r.expect(t, 0, finding.DoubleFree)
}

func TestAFreeThatPanicsLeavesNoState(t *testing.T) {
	r := newRig()
	b := r.get(one, make([]byte, 32))
	func() {
		defer func() { _ = recover() }()
		r.put(one, b, nil, func() { panic("refused") })
	}()
	r.put(one, r.get(one, b), nil, nothing)
	r.put(one, b, nil, t.Fail)
	r.expect(t, 0, finding.DoubleFree)
}

func TestAFailedReallocKeepsItsBlock(t *testing.T) {
	r := newRig()
	c := r.BeginRealloc(one, here, ref.Bytes(r.get(one, make([]byte, 32))))
	if c.Resized(ref.Ref{}, 64) || r.ledger.Totals().InUse != 32 {
		t.Error("the block is gone")
	}
	r.expect(t, 32)
}

func TestAnAllocatorOnAnotherCountsEachBlockOnce(t *testing.T) {
	r := newRig()
	arena := r.get(one, make([]byte, 100))
	r.get(other, arena[:10])
	r.get(other, arena[10:30])
	if r.expect(t, 30); r.ledger.Totals().InUse != 30 {
		t.Errorf("%+v", r.ledger.Totals())
	}
	r.put(one, arena, nil, nothing)
	if r.expect(t, 0); r.ledger.Totals().InUse != 0 {
		t.Errorf("%+v", r.ledger.Totals())
	}
}

func TestAGrownBlockIsNoLeak(t *testing.T) {
	r := newRig()
	r.get(one, []byte("another block, which leaks"))
	grown := append(r.get(one, []byte("this one is outgrown")), make([]byte, 100)...)
	kept = append(kept, append(grown, 1))
	r.put(one, grown[:len(grown)-1], nil, nothing)
	r.expect(t, len("another block, which leaks"))
}

func TestHeldBlocksGoBackOnlyToTheirOwnInstance(t *testing.T) {
	r, held := newRig(), Spec{Name: "held", Options: Hold}
	closed, open, given := new([16]byte), new([16]byte), 0
	late := r.get(held, make([]byte, 100))
	r.put(held, late, closed, t.Fail)
	for range 1000 {
		b := r.get(held, bytes.Repeat([]byte{7}, 100))
		r.put(held, b, open, func() { given += bytes.Count(b, []byte{7}) / 100 })
	}
	if r.expect(t, 0); given < 980 || late[0] != 0xDD {
		t.Errorf("%d blocks were given back whole", given)
	}
	late[0] = 1
	if faults := r.Damage(ledger.DamageScope{}); len(faults) != 1 || faults[0].Kind != finding.WriteAfterFree {
		t.Errorf("%+v", faults)
	}

	b := r.get(held, make([]byte, 100))
	r.put(held, b, open, nothing)
	b[0] = 1
	for range 20 {
		r.put(held, r.get(held, make([]byte, 100)), open, nothing)
	}
	r.expect(t, 0, finding.WriteAfterFree)
}

func TestMarksOnCFunctionsAgreeWithMalloc(t *testing.T) {
	r, library, b := newRig(), Spec{Name: "C.obj_*", Options: InC}, make([]byte, 32)
	r.hosted = ledger.Copy{Record: ledger.Record{Request: 1}, Addr: uintptr(unsafe.Pointer(&b[0])), Size: len(b), Native: true}
	r.put(library, r.get(library, b), nil, nothing)
	r.put(library, b, nil, nothing) // the first only dropped a reference
	r.expect(t, 0)

	r.get(library, b)
	r.expect(t, 32)
	r.hosted.Freed = 1 // C has freed it by itself
	r.expect(t, 0)
}
