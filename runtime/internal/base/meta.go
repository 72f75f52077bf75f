package base

import (
	"sync"

	"github.com/dbgheap/dbgheap/runtime/internal/sysmem"
)

// tables guards the metadata arena and all writes to the page map.
var tables sync.Mutex

const metaChunk = 16 << 20

// The metadata arena is cut from chunks with an inaccessible page at each end:
// a runaway write from a neighbouring span faults before it gets in.
var arena struct {
	rest   []byte
	unused map[int][][]byte // by length
}

// allocMeta returns at least n zeroed bytes, or nil.
func allocMeta(n uintptr) []byte {
	size := int(sysmem.RoundUp(n, sysmem.PageSize))
	if list := arena.unused[size]; len(list) > 0 {
		arena.unused[size] = list[:len(list)-1]
		return list[len(list)-1]
	}
	if len(arena.rest) < size {
		chunk, page := sysmem.Map(metaChunk), int(sysmem.PageSize)
		if chunk == nil {
			return nil
		}
		sysmem.Protect(chunk[:page], true)
		sysmem.Protect(chunk[metaChunk-page:], true)
		arena.rest = chunk[page : metaChunk-page]
	}
	b := arena.rest[:size:size]
	arena.rest = arena.rest[size:]
	return b
}

func freeMeta(b []byte) {
	if !sysmem.Discard(b) {
		clear(b)
	}
	if arena.unused == nil {
		arena.unused = map[int][][]byte{}
	}
	arena.unused[len(b)] = append(arena.unused[len(b)], b)
}
