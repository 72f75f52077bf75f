package slab

import (
	"encoding/binary"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/poison"
)

const guardWord = 0xFDFDFDFDFDFDFDFD

// A rear guard of one to three words is checked as three, which may overlap.
// That is the usual kind, and a call to compare it would cost more than all the rest.
func isShort(n uintptr) bool { return n-GuardSize <= 2*GuardSize }

func load(p unsafe.Pointer, offset uintptr) uint64 {
	return binary.LittleEndian.Uint64((*[8]byte)(unsafe.Add(p, offset))[:])
}

func (b Block) frontStart() unsafe.Pointer { return unsafe.Add(b.Data, -GuardSize) }

func (b Block) front() []byte { return (*[GuardSize]byte)(b.frontStart())[:] }

func (b Block) rearSize() uintptr {
	if b.Is(ledger.Placed) {
		return min(b.End()-uintptr(b.Data)-uintptr(b.Size), maxRearGuard)
	}
	return min(uintptr(b.Slack)-GuardSize, maxRearGuard)
}

func (b Block) rear() []byte { return unsafe.Slice((*byte)(unsafe.Add(b.Data, b.Size)), b.rearSize()) }

// WriteGuards writes both guards.
func (b Block) WriteGuards() {
	poison.Guard.Fill(b.front())
	poison.Guard.Fill(b.rear())
}

// GuardsWhole reports whether both guards are as they were written.
func (b Block) GuardsWhole() bool {
	if load(b.frontStart(), 0) != guardWord {
		return false
	}
	if n := uintptr(b.Slack) - GuardSize; isShort(n) && !b.Is(ledger.Placed) {
		rear := unsafe.Add(b.Data, b.Size)
		return load(rear, 0) == guardWord && load(rear, (n-GuardSize)/2) == guardWord && load(rear, n-GuardSize) == guardWord
	}
	return b.longRearWhole()
}

// longRearWhole is kept out of line, which keeps its caller's frame small.
//
//go:noinline
func (b Block) longRearWhole() bool { return poison.Guard.Fills(b.rear()) }
