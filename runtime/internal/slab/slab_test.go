package slab

import (
	"testing"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
)

// blocks returns n neighbours of one size, with their guards.
func blocks(n, size int) []Block {
	h := base.New[base.Heap]()
	h.MetaSize, h.Skew = MetaSize, base.Align-GuardSize
	list := make([]Block, n)
	for i := range list {
		slot := h.Alloc(Room(size, 0, false))
		*RecordAt(&slot.Span.Layout, slot.Index) = ledger.Record{Request: int64(i + 1), Slack: uint32(slot.Span.SlotSize) - uint32(size)}
		list[i] = At(&slot.Span.Layout, slot.Index)
		list[i].WriteGuards()
	}
	return list
}

func (b Block) at(offset int) *byte { return (*byte)(unsafe.Add(b.Data, offset)) }

func TestEveryGuardByteIsChecked(t *testing.T) {
	for _, size := range []int{0, 1, 7, 8, 9, 16, 100, 1025, 5000} {
		b := blocks(1, size)[0]
		for offset := -GuardSize; offset < size+len(b.rear()); offset++ {
			old := *b.at(offset)
			*b.at(offset) = 0
			inGuard, damage := offset < 0 || offset >= size, b.Damage()
			if b.Intact() == inGuard || inGuard && (damage[0].Offset != int64(offset) || (damage[0].Kind == finding.Underrun) != (offset < 0)) {
				t.Fatalf("a write at %d of %d bytes: %+v", offset, size, damage)
			}
			*b.at(offset) = old
		}
	}
}

func TestWritesToFreedBlocks(t *testing.T) {
	for _, size := range []int{1, 100, SparseSize + 1} {
		for _, offset := range []int{-1, 0, size / 2, size - 1, size} {
			b := blocks(1, size)[0]
			b.Freed = 1
			if b.Poison(); !b.Intact() || !IsFreed(b.Span, uintptr(b.Data)) || IsFreed(b.Span, uintptr(b.Data)+uintptr(size)) {
				t.Fatalf("a freed block of %d bytes", size)
			}
			*b.at(offset) = 1
			if got := b.Damage(); b.Intact() || got[0].Kind != finding.WriteAfterFree || got[0].Offset != int64(offset) {
				t.Errorf("a write at %d of %d bytes: %+v", offset, size, got)
			}
		}
	}
}

func TestAPlainBlockIsWrittenAndCheckedWhole(t *testing.T) {
	for _, size := range []int{0, 1, 15, 16, 17, 100, 1024, 1025, MaxPlain - 127, MaxPlain} {
		b := blocks(1, size)[0]
		clear(unsafe.Slice(b.at(-GuardSize), b.Span.SlotSize))
		b.Freed = 1
		if b.Write(b.Stretch(&Freed)); !b.IsPlain() || !b.Intact() || !b.Matches(b.Stretch(&Freed)) {
			t.Fatalf("a block of %d bytes is not written as a freed one is", size)
		}
		for offset := -GuardSize; offset < int(b.Span.SlotSize)-GuardSize; offset++ {
			*b.at(offset)++
			if b.Matches(b.Stretch(&Freed)) || b.Intact() {
				t.Fatalf("a write at %d of %d bytes is not seen", offset, size)
			}
			*b.at(offset)--
		}
	}
}

func TestALongOverrunIsBlamedOnceAndHidesNothingLater(t *testing.T) {
	list := blocks(3, 16)
	clear(unsafe.Slice(list[0].at(0), 2*int(list[0].Span.SlotSize)+4))
	if culprit := list[2].Culprit(); culprit.Request != 1 || culprit.Intact() || !list[1].Intact() || !list[2].Intact() {
		t.Fatalf("block %d is blamed", culprit.Request)
	}
	*list[1].at(16) = 0
	if list[1].Intact() || list[1].Culprit().Request != 2 {
		t.Error("a block that was run over is not blamed for an overrun of its own")
	}
}
