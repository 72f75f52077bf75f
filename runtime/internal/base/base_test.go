package base

import (
	"slices"
	"testing"
)

func TestClassesFitAndAscend(t *testing.T) {
	lastIndex, lastSlot := 0, uintptr(Align)
	for size := range uintptr(maxSlot + 2) {
		index, slot := classOf(size)
		sameClass, nextClass := index == lastIndex && slot == lastSlot, index == lastIndex+1 && size == lastSlot+1
		if slot < size || slot%Align != 0 || !sameClass && !nextClass {
			t.Fatalf("classOf(%d) = %d, %d, after %d, %d", size, index, slot, lastIndex, lastSlot)
		}
		lastIndex, lastSlot = index, slot
	}
}

func TestEverySlotIsFoundFromBothEnds(t *testing.T) {
	h := New[Heap]()
	h.Skew = 8
	for size := uintptr(1); size < 2*maxSlot; {
		first := h.Alloc(size)
		s := first.Span
		for want := range uint32(len(s.links)) {
			start := uintptr(s.Slot(want))
			for _, addr := range []uintptr{start, start + s.SlotSize - 1} {
				if got, ok := Find(addr).Index(addr); got != want || !ok {
					t.Fatalf("slots of %d: Index gives %d, %v for slot %d", s.SlotSize, got, ok, want)
				}
			}
		}
		if _, ok := s.Index(uintptr(s.Slot(0)) - 1); ok {
			t.Fatal("the margin is in a slot")
		}
		if size = s.SlotSize + 1; s.Dedicated() {
			size *= 2
		}
		h.Free(first)
	}
}

func TestEmptySpansAreGivenBack(t *testing.T) {
	count := func() int { return len(slices.Collect(plain.Spans)) }
	before := count()
	var blocks [][]byte
	for range 10_000 {
		blocks = append(blocks, Malloc(1000, Align, false))
	}
	blocks = append(blocks, Malloc(1<<20, Align, false))
	full := count()
	for _, b := range blocks {
		Free(Start(b))
	}
	if after := count(); full < before+10 || after > before+1 {
		t.Errorf("%d spans, then %d, then %d", before, full, after)
	}
}
