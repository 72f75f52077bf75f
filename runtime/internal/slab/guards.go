package slab

import (
	"encoding/binary"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/poison"
)

const guardWord = 0xFDFDFDFDFDFDFDFD

// A rear guard of one to three words is handled as three, which may overlap.
// That is the usual kind, and a call of copy would cost more than all the rest.
func isShort(n uintptr) bool { return n-GuardSize <= 2*GuardSize }

func load(p unsafe.Pointer, offset uintptr) uint64 {
	return binary.LittleEndian.Uint64((*[8]byte)(unsafe.Add(p, offset))[:])
}

func storeGuard(p unsafe.Pointer, offset uintptr) {
	binary.LittleEndian.PutUint64((*[8]byte)(unsafe.Add(p, offset))[:], guardWord)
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
	storeGuard(b.frontStart(), 0)
	if n := uintptr(b.Slack) - GuardSize; isShort(n) && !b.Is(ledger.Placed) {
		rear := unsafe.Add(b.Data, b.Size)
		storeGuard(rear, 0)
		storeGuard(rear, (n-GuardSize)/2)
		storeGuard(rear, n-GuardSize)
	} else {
		poison.Guard.Fill(b.rear())
	}
}

// GuardsWhole reports whether both guards are as they were written.
func (b Block) GuardsWhole() bool {
	changed := load(b.frontStart(), 0) ^ guardWord
	if n := uintptr(b.Slack) - GuardSize; isShort(n) && !b.Is(ledger.Placed) {
		rear := unsafe.Add(b.Data, b.Size)
		return changed|(load(rear, 0)^guardWord)|(load(rear, (n-GuardSize)/2)^guardWord)|(load(rear, n-GuardSize)^guardWord) == 0
	}
	return changed == 0 && poison.Guard.Fills(b.rear())
}
