package dbgheap

import (
	"io"
	"unsafe"
)

// A BlockUse is a block type, with a subtype in bits 16 to 31.
type BlockUse int64

// The block types.
const (
	FreeBlock   BlockUse = iota // freed under DelayFreeMem
	NormalBlock                 // the default
	CRTBlock                    // start-up memory: a leak only under CheckCRT
	IgnoreBlock                 // guarded and counted, but never a leak
	ClientBlock                 // the program's own category; see Client

	AnyBlock BlockUse = -1 // matches every type; also the type of an unknown pointer
)

// MaxBlocks is the number of block types.
const MaxBlocks = 5

// Client returns [ClientBlock] with the given subtype.
func Client(subtype uint16) BlockUse { return ClientBlock | BlockUse(subtype)<<16 }

// Type returns u without its subtype.
func (u BlockUse) Type() BlockUse {
	if u == AnyBlock {
		return u
	}
	return u & 0xFFFF
}

// Subtype returns u's subtype.
func (u BlockUse) Subtype() uint16 { return uint16(max(u, 0) >> 16) }

// SetSubtypeName makes reports show name beside a client subtype. A type marked
// //dbgheap:client gives its own name to its subtype.
func SetSubtypeName(subtype uint16, name string) { setSubtypeName(subtype, name) }

// A Block describes one allocation.
type Block struct {
	// Data is the block itself, valid until it is freed. It is nil where dbgheap
	// cannot be sure that the memory is still there. It must not be written to if
	// GoType holds pointers.
	Data    []byte
	Use     BlockUse
	Request int64
	File    string
	Line    int
	Size    int
	GoType  string // for New and NewSlice
	Test    string // the test that allocated it, if a gate knows
}

// BlockOf returns the block that holds p, which may point anywhere in it.
func BlockOf(p unsafe.Pointer) (b Block, ok bool) { return blockOf(p) }

// ReportBlockType returns the type and subtype of the block that starts at p, or
// [AnyBlock] if there is none.
func ReportBlockType(p unsafe.Pointer) BlockUse { return reportBlockType(p) }

// DoForAllClientObjects calls f for each live Client block, newest first. The
// function may allocate and free. Nothing happens while [AllocMem] is off.
func DoForAllClientObjects(f func(Block)) { doForAllClientObjects(f) }

// SetDumpClient sets the function that prints a Client block in dumps, in place
// of its Data line. Nil removes it.
func SetDumpClient(f func(w io.Writer, b Block)) (previous func(io.Writer, Block)) {
	return setDumpClient(f)
}
