package ref

import (
	"bytes"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/gort"
	"github.com/dbgheap/dbgheap/runtime/internal/poison"
)

// When append outgrows a block, its allocator gets back a slice that it never
// issued, and the block lives on in that slice. Which block that was is a guess.

// LookBack is how many of the newest live blocks are considered.
const LookBack = 32

const headSize = 64 // bytes of each that are compared

// A Growth is a slice that looks like the work of append.
type Growth struct {
	Size int // the block that it replaced was smaller
	head []byte
}

// Grown reports whether r, which no allocator issued, may have grown from a block.
func (r *Ref) Grown() (g Growth, ok bool) {
	start, mem := r.BufferStart(), r.Buffer[:cap(r.Buffer)]
	if start == nil {
		return g, false
	}
	// Append's result is a whole Go object, but for tiny ones and those with a type header.
	const tiny = 16
	if r.Elem == nil && len(mem) > tiny && gort.HeapObject(start) != uintptr(start) {
		return g, false
	}
	written := len(bytes.TrimRight(mem, "\x00"))
	if asMakeLeavesIt := written == 0 && len(r.Buffer) == len(mem); asMakeLeavesIt {
		return g, false
	}
	return Growth{max(written, len(r.Buffer)), mem[:min(len(mem), headSize)]}, true
}

// Likeness counts the bytes at the start of a block that g starts with too.
func (g Growth) Likeness(data unsafe.Pointer, size int) int {
	if data == nil {
		return 0
	}
	head := poison.Peek(unsafe.Slice((*byte)(data), size), len(g.head))
	for i, c := range head {
		if c != g.head[i] {
			return i
		}
	}
	return len(head)
}
