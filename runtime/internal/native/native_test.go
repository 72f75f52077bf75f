package native

import (
	"runtime"
	"slices"
	"testing"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/config"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/slab"
)

// A rig is a Source over one span that the test fills in as C would.
type rig struct {
	*Source
	span *span
}

const rigSize = 48

func newRig(t *testing.T) rig {
	if runtime.GOOS != "linux" {
		t.Skip("the process's memory cannot be listed")
	}
	slots := base.New[base.Heap]()
	slots.MetaSize, slots.Skew = slab.MetaSize, base.Align-slab.GuardSize
	made := slots.Alloc(slab.Room(rigSize, 0, false)).Span
	// Go's struct has other fields than C's after the layout, and this heap is never used again.
	r := rig{New(ledger.New(ledger.AllocMem), config.Config{}), spanOf(&made.Layout)}
	r.span.next, r.span.scanStamp, r.span.Carved = nil, 0, 0
	r.sight.Mallocs, r.noStacks = true, true
	r.calls = noRegisters{}
	r.shared.spans.Store(r.span)
	r.shared.pages.Store(base.Pages())
	return r
}

type noRegisters struct{ Calls }

func (noRegisters) Registers([]int32) []uintptr { return []uintptr{1} }

// add makes a block that points to some earlier ones.
func (r rig) add(to ...uint32) uint32 {
	i := r.span.Carved
	*slab.RecordAt(&r.span.Layout, i) = ledger.Record{Request: int64(i + 1), Origin: 1, Slack: uint32(r.span.SlotSize - rigSize)}
	r.span.Carved++
	r.span.Newest.Store(int64(i + 1))
	r.block(i).WriteGuards()
	r.point(i, to...)
	return i
}

func (r rig) block(i uint32) slab.Block { return slab.At(&r.span.Layout, i) }

func (r rig) point(from uint32, to ...uint32) {
	for i, slot := range to {
		unsafe.Slice((*uintptr)(r.block(from).Data), len(to))[i] = uintptr(r.block(slot).Data) + 5
	}
}

// leaks groups the blocks after since that no older one leads to.
func (r rig) leaks(since int64) []finding.Finding {
	x := r.Search(nil, since, func(func([]byte)) {})
	m := x.newMarker()
	x.markFromBlocks(m)
	x.suspects = slices.DeleteFunc(x.suspects, func(s suspect) bool { return *m.state(s.span, s.slot) == reached })
	return x.group()
}

func TestOnlyWhatNothingLeadsToIsALeak(t *testing.T) {
	r := newRig(t)
	old := r.add()
	r.point(old, r.add(r.add()))
	if got := r.leaks(1); len(got) != 0 {
		t.Errorf("%+v", got)
	}
}

func TestLeaksStandForWhatTheyPointTo(t *testing.T) {
	for name, c := range map[string]struct {
		build                    func(r rig)
		first, blocks, indirects int64
	}{
		"parent last":  {func(r rig) { r.add(r.add(r.add()), r.add()) }, 4, 1, 3},
		"parent first": {func(r rig) { parent := r.add(); r.point(parent, r.add(), r.add()) }, 1, 1, 2},
		"cycle":        {func(r rig) { a := r.add(); r.point(a, r.add(r.add(a))) }, 1, 1, 2},
		"shared child": {func(r rig) { child := r.add(); r.add(child); r.add(child) }, 2, 2, 1},
	} {
		r := newRig(t)
		c.build(r)
		got := r.leaks(0)
		if len(got) != 1 || got[0].Request != c.first || got[0].Blocks != c.blocks || got[0].IndirectBlocks != c.indirects || got[0].IndirectBytes != c.indirects*rigSize {
			t.Errorf("%s: %+v", name, got)
		}
		if again := r.leaks(0); len(again) != 0 {
			t.Errorf("%s, again: %+v", name, again)
		}
	}
}

func TestABlockThatCIsChangingIsNotJudged(t *testing.T) {
	r := newRig(t)
	b := r.block(r.add())
	b.Freed = 1 | freeing // and so it has no fill yet
	if got := r.Damage(ledger.DamageScope{Live: true}); got != nil {
		t.Errorf("%+v", got)
	}
	b.Freed = 1
	if got := r.Damage(ledger.DamageScope{Live: true}); len(got) != 1 || got[0].Kind != finding.WriteAfterFree || !got[0].Native {
		t.Errorf("%+v", got)
	}
}

func TestNotesAreReadOldestFirst(t *testing.T) {
	r := newRig(t)
	for i := range uint32(3) {
		r.shared.notes.Store(&Note{kind: noteGoBlock, owner: i, next: r.shared.notes.Load()})
	}
	var order []uint32
	r.ReadNotes(func(f GoFree) []ledger.Fault {
		order = append(order, f.Owner)
		return nil
	})
	if !slices.Equal(order, []uint32{0, 1, 2}) || r.HasNotes() || r.shared.spareNotes.Load() == nil {
		t.Error(order)
	}
}
