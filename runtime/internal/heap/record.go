package heap

import (
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

// A record stays as it is after a free, until its slot is used again, so that a
// late double free still names all its lines.
type record struct {
	request int64
	origin  uint32
	freed   uint32 // the origin of the free; 0 while live
	slack   uint32 // slot size less block size
	bits    uint32 // block type, family, flags and owner
}

const (
	typeMask    = 7
	familyShift = 3
	familyMask  = 3 << familyShift
)

const (
	told    = 1 << (iota + 5) // its damage has been reported
	excused                   // its damage is a neighbour's overrun
	settled                   // no gate is to report it as a leak, or one has
	covered                   // a marked allocator's block stands for it in the books
	aligned                   // its origin's alignment decides where the data lies
	paged                     // a guard page follows it
	delayed                   // freed under DelayFreeMem, and kept for good
	sparse                    // freed, and its inner pages given back

	ownerShift = iota + 5
	maxOwners  = 1 << (32 - ownerShift)
)

func (r *record) live() bool           { return r.freed == 0 }
func (r *record) is(flags uint32) bool { return r.bits&flags != 0 }
func (r *record) blockType() uint32    { return r.bits & typeMask }
func (r *record) family() Family       { return Family(r.bits & familyMask >> familyShift) }
func (r *record) owner() *Owner        { return owners[r.bits>>ownerShift] }

// use returns the type word. The subtype is the same for a whole origin.
func (r *record) use() uint32 {
	if t := r.blockType(); t != site.Client && t != site.CRT {
		return t
	}
	return r.blockType() | site.Use(site.ByID(r.origin).Site)&^0xFFFF
}

// A block is a view of a slab block or an outside one, good while the lock is held.
type block struct {
	*record
	data unsafe.Pointer // nil if the memory may be gone
	size int
	span *base.Span
	slot uint32
	ext  *outside
}

func (b *block) bytes() []byte { return unsafe.Slice((*byte)(b.data), b.size) }

// readable reports whether it is safe to look at the block's bytes.
func (b *block) readable() bool {
	if b.ext != nil {
		return b.ext.readable()
	}
	return b.span.InUse(b.slot) && (b.live() || !b.is(paged))
}

// find sets b to the block, live or not, whose memory holds addr. It leaves out
// the blocks of marked allocators.
func find(b *block, addr uintptr) bool {
	if s := base.Find(addr); s != nil {
		i, ok := s.Index(addr)
		if ok = ok && i < s.Carved; ok {
			b.setSlot(s, i)
		}
		return ok
	}
	for k := range outsiders.holding(addr) {
		if k.of.allocator == nil {
			*b = k.of.block()
			return true
		}
	}
	return false
}

// blocks yields the blocks on the books and in quarantine. It may leave out
// those whose request number is not above since.
func blocks(since int64) func(yield func(*block) bool) {
	return func(yield func(*block) bool) {
		var b block
		for s := range base.Spans() {
			for i := uint32(0); s.Newest > since && i < s.Carved; i++ {
				if s.InUse(i) {
					if b.setSlot(s, i); !yield(&b) {
						return
					}
				}
			}
		}
		for _, l := range []*list{&kept, &droppable, &resting, &parked} {
			for o := l.newest; o != nil && (!o.live() || o.request > since); o = o.older {
				if b = o.block(); !yield(&b) {
					return
				}
			}
		}
	}
}
