package heap

import (
	"sync"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/gort"
)

// held is the state of a block that is kept from its allocator or pool for a
// while, so that a write to it shows.
type held struct {
	holder             *holder
	prevHeld, nextHeld *outside
	weight             int64
	poisoned           []byte // the user's bytes that now read 0xDD
	saved              []byte // what they held, then a copy of the rest that is watched

	release func() // runs the allocator's own free
	value   any    // what the pool was given
}

// A holder is the queue of one allocator or pool.
type holder struct {
	oldest, newest *outside
	n              int
	weight         int64
	pool           *sync.Pool
}

const (
	maxHeld     = 256      // blocks kept from one allocator
	maxSnapshot = 64 << 10 // bytes watched of an object that cannot be poisoned
)

// hold poisons n bytes of r's buffer, takes a snapshot of the object itself, and
// queues o, which must have strong keys.
func (h *holder) hold(o *outside, r *Ref, buffer []byte) {
	var object []byte
	if r.elem != nil && o.readable() && o.keys[0].onGoHeap == o.dataKey().onGoHeap {
		object = unsafe.Slice((*byte)(r.ptr), min(r.size, maxSnapshot))
	}
	o.poisoned, o.saved = buffer, scratch(len(buffer)+len(object))
	copy(o.saved, buffer)
	fill(buffer, &freedBytes)
	if len(buffer) > 0 {
		o.watches = append(o.watches, watch{finding.WriteAfterFree, buffer, freedBytes[:], 0})
	}
	if object != nil {
		o.watchObject(object, o.saved[len(buffer):], r.elem)
	}

	o.holder, o.prevHeld, o.weight = h, h.newest, charge(max(len(o.saved), o.size))
	if h.newest != nil {
		h.newest.nextHeld = o
	} else {
		h.oldest = o
	}
	h.newest = o
	h.n++
	h.weight += o.weight
	o.rest(o.weight)
}

func (o *outside) watchObject(object, snapshot []byte, l *layout) {
	stable := l.stable
	if len(stable) == 1 && stable[0] == (extent{0, l.size}) {
		stable = []extent{{0, len(object)}}
	}
	for _, e := range stable {
		if to := min(e.to, len(object)); e.from < to {
			copy(snapshot[e.from:to], object[e.from:to])
			o.watches = append(o.watches, watch{finding.WriteAfterFree, object[e.from:to], snapshot[e.from:to], e.from})
		}
	}
}

// wake checks a held block and puts its contents back.
func (o *outside) wake() {
	if o.holder == nil {
		return
	}
	for i := range o.watches {
		if w := &o.watches[i]; !repeats(w.mem, w.want) {
			b := o.block()
			inspect(&b, nil, false)
			break
		}
	}
	copy(o.poisoned, o.saved)
	o.unhold()
}

func (o *outside) unhold() {
	clear(o.watches)
	o.watches = o.watches[:0]
	h := o.holder
	if h == nil {
		return
	}
	if o.prevHeld != nil {
		o.prevHeld.nextHeld = o.nextHeld
	} else {
		h.oldest = o.nextHeld
	}
	if o.nextHeld != nil {
		o.nextHeld.prevHeld = o.prevHeld
	} else {
		h.newest = o.prevHeld
	}
	h.weight -= o.weight
	if h.n--; h.n == 0 && h.pool != nil {
		dropHolder(h)
	}
	if len(scratches) < 16 && cap(o.saved) > 0 && cap(o.saved) <= 1<<20 {
		scratches = append(scratches, o.saved)
	}
	o.held = held{}
}

var scratches [][]byte

func scratch(n int) []byte {
	if last := len(scratches) - 1; last >= 0 && n > 0 {
		b := scratches[last]
		if scratches = scratches[:last]; n <= cap(b) && cap(b) <= 4*n+4096 {
			return b[:n]
		}
	}
	return make([]byte, n)
}

// Hold keeps the block from its allocator, and reports whether it did. If so,
// release will be called inside a later free.
func (c *FreeCall) Hold(release func()) bool {
	o, r := c.record, &c.ref
	if o == nil {
		return false
	}
	mu.Lock()
	if o.request != c.request || !o.freeing.CompareAndSwap(c.request, 0) {
		unlock()
		return false
	}
	o.keys[0].strong, o.keys[1].strong = r.ptr, r.bufferPointer()
	var buffer []byte
	switch {
	case r.buffer != nil:
		buffer = r.buffer[:min(max(o.size, len(r.buffer)), cap(r.buffer))]
	case r.raw && r.ptr != nil && gort.HeapObject(r.ptr) == 0:
		buffer = unsafe.Slice((*byte)(r.ptr), o.size)
	}
	h := &o.allocator.holder
	o.release = release
	h.hold(o, r, buffer)

	for h.oldest != o && h.n > 1 && (h.n > maxHeld || h.weight-h.oldest.weight >= settings.Quarantine) {
		old := h.oldest
		release, request := old.release, old.request
		old.wake()
		old.uncover()
		old.freeing.Store(request)
		if old.noLeak {
			old.keys[0].weaken()
			old.keys[1].weaken()
		}
		old.rest(old.cost)
		old.cgoCalls = -1 // what C does next cannot be told apart from this free
		unlock()
		release()
		old.freeing.CompareAndSwap(request, 0)
		mu.Lock()
	}
	unlock()
	return true
}
