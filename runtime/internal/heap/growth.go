package heap

import (
	"bytes"
	"slices"
	"sync"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/gort"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

// growth serves the guess at which block append has replaced.
//
// When append outgrows a block, its allocator gets back a slice that it never
// issued, and the block lives on in that slice. The block guessed at becomes legal
// to drop; if it is freed after all, the excuse passes to another.
type growth struct {
	source   *sync.Pool     // the pool that it came from, if leaks count there
	shadow   unsafe.Pointer // the guarded block that stands in for it
	outgrown int            // the size of the slice that it is taken to have become
}

const (
	lookBack = 32 // live blocks that are considered
	headSize = 64 // bytes of each that are compared
)

// excuseGrowth takes r, which a did not issue, for a grown block if it looks like one.
func (a *allocator) excuseGrowth(r *Ref, pool *sync.Pool) {
	if kept.n == 0 {
		return
	}
	mem, length := r.buffer[:cap(r.buffer)], len(r.buffer)
	if r.buffer == nil {
		if r.elem == nil || r.size == r.elem.size {
			return // not a slice
		}
		mem, length = unsafe.Slice((*byte)(r.ptr), r.size), r.size
	}
	// Append's result is a whole Go object, and shows that it was filled.
	if p := unsafe.Pointer(unsafe.SliceData(mem)); len(mem) > 16 && gort.HeapObject(p) != uintptr(p) && r.buffer != nil {
		return
	}
	written := len(bytes.TrimRight(mem, "\x00"))
	if written == 0 && length == len(mem) {
		return // it is as make leaves it
	}
	a.excuse(max(written, length), mem[:min(len(mem), headSize)], currentOwner(), pool)
}

// excuse picks, of the test's blocks under size bytes, the newest that starts most like head.
func (a *allocator) excuse(size int, head []byte, owner *Owner, pool *sync.Pool) {
	var best *outside
	bestScore := -1
	for o, n := kept.newest, 0; o != nil && n < lookBack; o, n = o.older, n+1 {
		if o.allocator != a || o.source != pool || !o.dataKey().onGoHeap || o.size >= size {
			continue
		}
		if t := o.owner(); t != owner && t != nobody && owner != nobody && !slices.Contains(owner.lineage(), t) {
			continue
		}
		b := o.block()
		if o.shadow != nil {
			b.data = o.shadow
		}
		score := 0
		if b.data != nil {
			for i, c := range peek(b.bytes(), len(head)) {
				if c != head[i] {
					break
				}
				score++
			}
		}
		if score > bestScore {
			best, bestScore = o, score
		}
	}
	if best != nil {
		best.allowDrop()
		best.outgrown = size
	}
}

// passExcuse is for a block that is being freed, and so was not outgrown.
func (o *outside) passExcuse() {
	if size := o.outgrown; size > 0 {
		o.outgrown = 0
		o.allocator.excuse(size, nil, o.owner(), o.source)
	}
}

func (o *outside) allowDrop() {
	b := o.bare()
	leave(&b)
	o.noLeak, o.bits = true, o.bits&^typeMask|site.Ignore
	if !o.is(covered) {
		enter(&b)
	}
	if o.shadow != nil && find(&b, uintptr(o.shadow)) {
		b.bits |= settled
	}
	o.keys[0].weaken()
	o.keys[1].weaken()
	o.unlist()
	if droppable.insert(o); droppable.n > maxDroppable {
		droppable.oldest.forget()
	}
}
