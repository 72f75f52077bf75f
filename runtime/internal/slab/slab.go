// Package slab is the format of a guarded block in a slot, which the blocks of Go
// (package guarded) and those of C (package native) share:
//
//	slot:  [8 guard bytes][data][8 or more guard bytes]
//
// A block that needs more alignment, or a guard page, lies further into a larger
// slot. The span's metadata holds a [ledger.Record] for each slot, and after all of
// those the offsets of such blocks. cbridge/heap.h says the same to C.
package slab

import (
	"cmp"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/poison"
	"github.com/dbgheap/dbgheap/runtime/internal/sysmem"
)

const (
	// GuardSize is that of the front guard, and the least of the rear one.
	GuardSize = 8
	// MetaSize is the metadata of one slot. The pages of the offsets are touched only if they are used.
	MetaSize = recordSize + 4

	recordSize   = unsafe.Sizeof(ledger.Record{})
	maxRearGuard = 256 // of a slot's slack, this much is guard

	// SparseSize is the size above which a freed block gives its inner pages back at
	// once. They then read as zeros, which are checked as 0xDD would be.
	SparseSize = 4 << 20
	sparseEdge = 64 << 10
)

// A Block is a view of one slot. It has no more than four words, so that the compiler keeps it in registers.
type Block struct {
	*ledger.Record
	Data unsafe.Pointer
	Size int
	Span *base.Layout
}

// RecordAt returns the record of a slot.
func RecordAt(s *base.Layout, i uint32) *ledger.Record {
	return (*ledger.Record)(unsafe.Add(s.Meta, uintptr(i)*recordSize))
}

func offsetAt(s *base.Layout, i uint32) *uint32 {
	return (*uint32)(unsafe.Add(s.Meta, uintptr(s.Slots)*recordSize+uintptr(i)*4))
}

// New returns a block of that size at the start of a slot. Of its record it writes only Slack.
func New(s *base.Layout, i uint32, size int) Block {
	r := RecordAt(s, i)
	r.Slack = uint32(s.SlotSize - uintptr(size))
	return Block{r, unsafe.Add(s.Slot(i), GuardSize), size, s}
}

// At returns the block in a slot.
func At(s *base.Layout, i uint32) Block { return As(s, i, RecordAt(s, i)) }

// As is At with a copy of the slot's record.
func As(s *base.Layout, i uint32, r *ledger.Record) Block {
	offset := uint32(GuardSize)
	if r.Bits&ledger.Placed != 0 {
		offset = *offsetAt(s, i)
	}
	return Block{r, unsafe.Add(s.Slot(i), offset), int(s.SlotSize - uintptr(r.Slack)), s}
}

// Find returns the block, live or not, whose slot holds addr.
func Find(s *base.Layout, addr uintptr) (b Block, ok bool) {
	if s == nil {
		return b, false
	}
	i, ok := s.Index(addr)
	if !ok || RecordAt(s, i).Request == 0 {
		return b, false
	}
	return At(s, i), true
}

// Slot returns the index of b's slot.
func (b Block) Slot() uint32 {
	i, _ := b.Span.Index(uintptr(b.Data))
	return i
}

// IsFreed reports whether addr, an address in s, lies in the data of a freed block.
// It takes no lock. A nil s has none.
func IsFreed(s *base.Layout, addr uintptr) bool {
	if s == nil {
		return false
	}
	if i, ok := s.Index(addr); !ok || RecordAt(s, i).Live() {
		return false
	}
	b, ok := Find(s, addr)
	return ok && addr-uintptr(b.Data) < uintptr(max(b.Size, 1))
}

// Room returns the size of the slot that a block needs.
func Room(size, align int, paged bool) uintptr {
	switch {
	case paged: // a slot starts anywhere in a page
		return sysmem.RoundUp(uintptr(size+GuardSize+max(align, base.Align)), sysmem.PageSize) + 2*sysmem.PageSize + 2*GuardSize
	case align > base.Align:
		return uintptr(size) + 2*GuardSize + uintptr(align)
	}
	return uintptr(size) + 2*GuardSize
}

// Place moves a new block's data to a multiple of align: up against its guard page if it is Paged.
func (b Block) Place(align int) Block {
	mask := uintptr(cmp.Or(align, base.Align)) - 1
	addr := (uintptr(b.Data) + mask) &^ mask
	if b.Is(ledger.Paged) {
		addr = (b.End() - uintptr(b.Size)) &^ mask
	}
	b.Data = unsafe.Add(b.Data, addr-uintptr(b.Data))
	b.Bits |= ledger.Placed
	*offsetAt(b.Span, b.Slot()) = uint32(addr - uintptr(b.Span.Slot(b.Slot())))
	return b
}

// Bytes returns the block's data.
func (b Block) Bytes() []byte { return unsafe.Slice((*byte)(b.Data), b.Size) }

// End returns the address at which the slot ends, or its guard page starts.
func (b Block) End() uintptr {
	end := uintptr(b.Span.Slot(b.Slot())) + b.Span.SlotSize
	if b.Is(ledger.Paged) {
		end = end&^(sysmem.PageSize-1) - sysmem.PageSize
	}
	return end
}

// Pages returns a Paged block's memory, from the page that holds addr to the end of the guard page.
func (b Block) Pages(addr uintptr) []byte {
	addr &^= sysmem.PageSize - 1
	return unsafe.Slice((*byte)(unsafe.Add(b.Data, addr-uintptr(b.Data))), b.End()+sysmem.PageSize-addr)
}

// Readable reports whether the slot still holds the block, and can be read.
func (b Block) Readable() bool { return b.Live() || !b.Is(ledger.Paged|ledger.Released) }

// View returns b as the ledger sees it.
func (b Block) View() ledger.Block {
	view := ledger.Block{Record: b.Record, Addr: uintptr(b.Data), Size: b.Size}
	if b.Readable() {
		view.Data = b.Data
	}
	return view
}

// Poison fills a freed block.
func (b Block) Poison() {
	if b.Size <= len(poison.Freed) {
		copy((*poison.Pattern)(b.Data)[:b.Size], poison.Freed[:])
	} else {
		b.poisonLarge()
	}
}

func (b Block) poisonLarge() {
	if b.Size <= SparseSize || b.Is(ledger.Delayed) {
		poison.Freed.Fill(b.Bytes())
		return
	}
	head, inner, tail := b.split()
	if sysmem.Discard(inner) {
		b.Bits |= ledger.Sparse
	} else {
		poison.Freed.Fill(inner)
	}
	poison.Freed.Fill(head)
	poison.Freed.Fill(tail)
}

// split divides a large block into whole pages, and an edge on each side of them.
func (b Block) split() (head, inner, tail []byte) {
	addr, all := uintptr(b.Data), b.Bytes()
	from := sysmem.RoundUp(addr+sparseEdge, sysmem.PageSize) - addr
	to := (addr+uintptr(b.Size)-sparseEdge)&^(sysmem.PageSize-1) - addr
	return all[:from], all[from:to], all[to:]
}
