package heap

import (
	"encoding/binary"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
	"github.com/dbgheap/dbgheap/runtime/internal/sysmem"
)

// The hot path is create and retire again, flattened for the usual case: default
// settings, a plain slab block, and nothing wrong. It makes all the same checks,
// and at anything else it changes nothing and leaves the call to them.

const (
	maxHot    = 128 << 10
	guardWord = 0xFDFDFDFDFDFDFDFD

	// A rear guard up to this long is three words, which may overlap.
	shortGuard = 3 * guardSize
)

func word(p unsafe.Pointer, offset uintptr) []byte { return (*[8]byte)(unsafe.Add(p, offset))[:] }

// TryAlloc is a short cut for Alloc with no options. If it returns nil, it is for
// Alloc to say whether the block can be had.
func TryAlloc(o *site.Origin, size int, family Family) unsafe.Pointer {
	if size > maxHot {
		return nil
	}
	mu.Lock()
	owner := nobody
	if openOwners > 0 {
		owner = currentOwner()
	}
	var s *base.Span
	var i uint32
	if ordinary && books.Request+1 != breakAlloc && owner.plan == nil {
		s, i = slabs.Alloc(uintptr(size) + 2*guardSize)
	}
	if s == nil {
		mu.Unlock()
		return nil
	}

	t, n := site.Use(o.Site)&typeMask, int64(size)
	books.Request++
	books.Total += n
	books.add(t, n)
	owner.blocks++
	s.Newest = books.Request
	slack := s.SlotSize - uintptr(size)
	r := recordOf(s, i)
	r.request, r.origin, r.freed, r.slack, r.bits = books.Request, o.ID, 0, uint32(slack), t|uint32(family)<<familyShift|owner.id<<ownerShift

	slot := s.Slot(i)
	data := unsafe.Add(slot, guardSize)
	binary.NativeEndian.PutUint64(word(slot, 0), guardWord)
	if rear, n := unsafe.Add(data, size), slack-guardSize; n <= shortGuard {
		binary.NativeEndian.PutUint64(word(rear, 0), guardWord)
		binary.NativeEndian.PutUint64(word(rear, (n-guardSize)/2), guardWord)
		binary.NativeEndian.PutUint64(word(rear, n-guardSize), guardWord)
	} else {
		fill(unsafe.Slice((*byte)(rear), min(n, maxRearGuard)), &guardBytes)
	}
	fill(unsafe.Slice((*byte)(data), size), &newBytes)
	mu.Unlock()
	return data
}

// guarded reports whether the guards of a plain slab block are whole.
func guarded(slot unsafe.Pointer, size, slack uintptr) bool {
	rear, n := unsafe.Add(slot, guardSize+size), slack-guardSize
	damage := binary.NativeEndian.Uint64(word(slot, 0)) ^ guardWord
	if n > shortGuard {
		return damage == 0 && filled(unsafe.Slice((*byte)(rear), min(n, maxRearGuard)), &guardBytes)
	}
	damage |= binary.NativeEndian.Uint64(word(rear, 0)) ^ guardWord
	damage |= binary.NativeEndian.Uint64(word(rear, (n-guardSize)/2)) ^ guardWord
	return damage|(binary.NativeEndian.Uint64(word(rear, n-guardSize))^guardWord) == 0
}

// TryFree is a short cut for Free with no options. If it reports false, it has done nothing.
func TryFree(at *site.Origin, p unsafe.Pointer, family Family) bool {
	mu.Lock()
	if s := base.Find(uintptr(p)); s != nil && ordinary {
		i, ok := s.Index(uintptr(p))
		if slot := unsafe.Add(p, -guardSize); ok && i < s.Carved && s.Slot(i) == slot {
			if s != lastFreed {
				lastFreed = s
				prefetch(s, i)
				quarantine.prefetch()
			} else if mu.Contended() {
				quarantine.prefetch()
			}
			r := recordOf(s, i)
			size := s.SlotSize - uintptr(r.slack)
			if r.live() && r.bits&(familyMask|told|covered|aligned|paged) == uint32(family)<<familyShift && size <= maxHot && guarded(slot, size, uintptr(r.slack)) {
				r.freed = at.ID
				r.owner().blocks--
				books.remove(r.blockType(), int64(size))
				fill(unsafe.Slice((*byte)(p), size), &freedBytes)
				quarantine.push(s, i, charge(int(size)))
				if pending != nil {
					unlock()
				} else {
					mu.Unlock()
				}
				return true
			}
		}
	}
	mu.Unlock()
	return false
}

// lastFreed is the span of the latest free. Frees that go from span to span are
// likely to miss the cache.
var lastFreed *base.Span

// prefetch starts all the cache misses of a block at once. The checks would take
// them one by one.
func prefetch(s *base.Span, i uint32) {
	sysmem.Prefetch(unsafe.Pointer(recordOf(s, i)), s.Slot(i), min(s.SlotSize, 1024))
}

// untouched reports whether a slot holds a plain block, just as its free left it.
func untouched(s *base.Span, i uint32) bool {
	r, slot := recordOf(s, i), s.Slot(i)
	size := s.SlotSize - uintptr(r.slack)
	return !r.is(aligned|paged|sparse) && guarded(slot, size, uintptr(r.slack)) &&
		filled(unsafe.Slice((*byte)(unsafe.Add(slot, guardSize)), size), &freedBytes)
}
