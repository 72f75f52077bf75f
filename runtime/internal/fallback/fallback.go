// Package fallback is the source of C.malloc's blocks where C's frees cannot be seen.
//
// They come from the real malloc, so that C may free them at any time. Such a block
// has no front guard, and is not touched again until Go frees it. By then C may have
// freed it and got the same address for something else. To tell, the block is padded
// to a size that C is unlikely to ask for, and ends in a seal.
package fallback

import (
	"encoding/binary"
	"math"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/blocktable"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/poison"
)

const (
	guardSize = 256
	padding   = guardSize + 72
	sealSize  = 8

	overrunNote = "frees by C code cannot be seen in this build: if C freed this block and reused its address, this report is false"
)

// A RealHeap is the C library's allocator.
type RealHeap struct {
	Malloc func(size int) unsafe.Pointer
	Usable func(p unsafe.Pointer) int // the bytes at p that may be used
	Free   func(p unsafe.Pointer)
}

// A block's Extra is what RealHeap.Usable said of it when it was new.
type block = blocktable.Block[int]

// A Source is a set of blocks from a RealHeap.
type Source struct {
	blocktable.Table[int]
	real RealHeap
}

// New returns an empty Source whose quarantine holds that many bytes.
func New(l *ledger.Ledger, quarantine int64) *Source {
	return &Source{Table: blocktable.Table[int]{Ledger: l, Quarantine: quarantine, LeakNote: ledger.UnseenFreeNote, Check: watchGuard, Poison: poisonData}}
}

// Use sets the heap that blocks come from. It is for a package's initialisation.
func (s *Source) Use(h RealHeap) { s.real = h }

// InUse reports whether Use has been called.
func (s *Source) InUse() bool { return s.real.Malloc != nil }

// Alloc returns a new block, or nil.
func (s *Source) Alloc(e *ledger.Entry, r *ledger.Request) unsafe.Pointer {
	if r.Size > math.MaxInt-padding {
		return nil
	}
	p := s.real.Malloc(r.Size + padding)
	if p == nil {
		return nil
	}
	b := &block{Data: p, Size: r.Size, Extra: s.real.Usable(p)}
	if data := unsafe.Slice((*byte)(p), r.Size); r.Zero {
		clear(data)
	} else {
		poison.Fresh.Fill(data)
	}
	guard, seal := trailer(b)
	poison.Guard.Fill(guard)
	binary.NativeEndian.PutUint64(seal, sealOf(s.Add(b, e)))
	return p
}

func sealOf(request int64) uint64 { return uint64(request) * 0x9E3779B97F4A7C15 }

func trailer(b *block) (guard, seal []byte) {
	pad := unsafe.Slice((*byte)(unsafe.Add(b.Data, b.Size)), padding)
	return pad[:guardSize], pad[padding-sealSize:]
}

// Owns reports whether p, which Go is about to free, can be trusted to mean one of
// s's blocks. It forgets a block that C turns out to have freed.
func (s *Source) Owns(p unsafe.Pointer) bool {
	b, ok := s.Lookup(uintptr(p))
	if !ok || !b.Live() {
		return ok
	}
	if p != b.Data {
		return false // C may have cut the freed block into smaller ones
	}
	_, seal := trailer(&b)
	if s.real.Usable(p) != b.Extra || binary.NativeEndian.Uint64(seal) != sealOf(b.Request) {
		s.Forget(uintptr(p))
		return false
	}
	return true
}

// Free frees the block at p, and reports whether s has one there.
func (s *Source) Free(p unsafe.Pointer, r *ledger.Release, out *ledger.Outcome) bool {
	if !s.Owns(p) {
		return false
	}
	expired, found := s.Table.Free(p, r, out)
	for _, old := range expired {
		s.real.Free(old)
	}
	return found
}

// Return gives the real heap a block that C has left to Go to free, but that s has forgotten.
func (s *Source) Return(p unsafe.Pointer) {
	if s.InUse() {
		s.real.Free(p)
	}
}

func watchGuard(b *block) {
	guard, _ := trailer(b)
	b.Watches = []poison.Watch{{Kind: finding.Overrun, Mem: guard, Want: poison.Guard[:], Offset: b.Size, Note: overrunNote}}
}

func poisonData(b *block) {
	data := unsafe.Slice((*byte)(b.Data), b.Size)
	poison.Freed.Fill(data)
	b.Watches = append(b.Watches[:0], poison.Watch{Kind: finding.WriteAfterFree, Mem: data, Want: poison.Freed[:]})
}
