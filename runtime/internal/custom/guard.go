package custom

import (
	"math/bits"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/ref"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

// Under the guard option the user gets a stand-in for each block: a copy in the
// guarded heap. A free copies it back, and gives the allocator its own block.

// A standIn says what a guarded block stands in for.
type standIn struct {
	of       *allocator
	original []byte
}

// Guarded is Allocated for the guard option. It returns a stand-in for b, with
// the same length, contents and alignment.
func (c *AllocCall) Guarded(b []byte, size int) []byte {
	if unrace.Enabled {
		defer unrace.Hide().Restore()
	}
	s, r := c.source, ref.Bytes(b)
	s.mu.Lock()
	a := s.allocatorOf(&c.spec)
	freeUnseen, nested := a.has(FreeUnseen), s.standIns[r.Ptr].of == a
	s.done()
	if nested {
		return b
	}
	if noBlock := r.Addr == 0 || size == 0 && len(b) == 0; noBlock || freeUnseen {
		c.allocated(&r, size, false)
		return b
	}
	c.asked = true // by the stand-in's allocation
	c.allocated(&r, size, true)

	n := cap(b)
	if n >= 2*len(b) && len(b) > 0 {
		n = len(b) // the rest is likely an arena's, and not this block's
	}
	if c.spec.Options&NoLeak != 0 {
		c.site = c.site.Ignore()
	}
	const maxKeptAlign = 4096
	align := max(1<<bits.TrailingZeros64(uint64(r.Addr|maxKeptAlign)), base.Align)
	p := s.host.AllocGuarded(c.entry().Origin, n, align)
	guarded := unsafe.Slice((*byte)(p), n)
	copy(guarded, b[:n])

	s.mu.Lock()
	defer s.done()
	s.standIns[p] = standIn{a, b[:n]}
	if own := s.match(a, &r); own != nil {
		own.standIn = p
	}
	return guarded[:len(b)]
}

// takeStandIn swaps a stand-in for the allocator's own block. It reports false if
// the pointer is into a stand-in, or to a freed one.
func (c *FreeCall) takeStandIn() bool {
	s := c.source
	if base.Find(c.ref.Addr) == nil {
		return true
	}
	b, ok := s.host.Find(c.ref.Addr)
	if !ok || b.Family() != ledger.FamilyMarked {
		return true
	}
	in := s.standIns[b.Data]
	if b.Live() && in.of != c.of {
		return true // another allocator's
	}
	if !b.Live() || b.Addr != c.ref.Addr {
		return false
	}
	whole := in.original
	copy(whole, unsafe.Slice((*byte)(b.Data), b.Size))
	c.standIn, c.original = b.Data, whole[:min(len(c.ref.Buffer), len(whole)):cap(whole)]
	c.ref = ref.Bytes(whole)
	return true
}

func (c *FreeCall) freeStandIn() {
	s, p := c.source, c.standIn
	if p == nil {
		return
	}
	c.standIn = nil
	s.mu.Lock()
	delete(s.standIns, p)
	s.done()
	s.host.FreeGuarded(c.at, p)
}

// Original returns the block that the allocator itself gave for b.
func (c *FreeCall) Original(b []byte) []byte {
	if c.original != nil {
		return c.original
	}
	return b
}
