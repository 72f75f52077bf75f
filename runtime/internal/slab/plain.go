package slab

import (
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/poison"
)

// Nearly all blocks are plain: small, and at the start of their slots. The methods
// for them are short enough for the compiler to inline.

// MaxPlain is the size of the largest plain block. Up to here, size classes are so
// close that all of a slot after the data is rear guard.
const MaxPlain = 2048

// An Image is a fill followed by a guard. A plain block's slot is a guard word, a
// stretch of an Image and another guard word, whatever the block's size.
type Image [MaxPlain + maxRearGuard]byte

// The images of a new block, a zeroed one and a freed one.
var (
	Fresh  = imageOf(&poison.Fresh)
	Zeroed = imageOf(&poison.Zero)
	Freed  = imageOf(&poison.Freed)
)

func imageOf(fill *poison.Pattern) (m Image) {
	fill.Fill(m[:MaxPlain])
	poison.Guard.Fill(m[MaxPlain:])
	return m
}

// IsPlain reports whether b is plain.
func (b Block) IsPlain() bool { return b.Bits&ledger.Placed == 0 && b.Size <= MaxPlain }

// Stretch returns the part of m that goes with a plain block.
func (b Block) Stretch(m *Image) []byte {
	return m[MaxPlain-b.Size : MaxPlain-2*GuardSize+b.Slack]
}

// Write fills all of a plain block's slot.
func (b Block) Write(stretch []byte) {
	*b.word(-GuardSize), *b.word(len(stretch)) = guardWord, guardWord
	copy((*Image)(b.Data)[:len(stretch)], stretch)
}

// Matches reports whether a plain block's slot is as Write would leave it.
func (b Block) Matches(stretch []byte) bool {
	return *b.word(-GuardSize) == guardWord && *b.word(len(stretch)) == guardWord &&
		string((*Image)(b.Data)[:len(stretch)]) == string(stretch)
}

func (b Block) word(offset int) *uint64 { return (*uint64)(unsafe.Add(b.Data, offset)) }
