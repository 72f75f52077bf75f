package heap

import (
	"slices"
	"sync/atomic"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/sysmem"
)

// An outside is a block whose memory is not in a slab.
type outside struct {
	record
	size    int
	keys    [2]key // the block; for a pointer to a buffer, also the buffer
	watches []watch

	list         *list
	older, newer *outside
	restingSince int64 // the request number when it was freed
	cost         int64 // what it weighs in its list

	layout *layout // from New or NewSlice
	usable int     // from the real malloc, which gave this much

	// From a marked allocator or pool:
	allocator *allocator
	noLeak    bool
	handle    bool         // an integer, which means nothing to other allocators
	owned     int          // how many bytes of its buffer may be poisoned
	issue     int64        // the value of issued when it was issued
	freeing   atomic.Int64 // its request number while the allocator's free runs
	cgoCalls  int64        // other cgo calls made before its free
	growth
	cover
	held
}

const (
	maxDroppable = 16384
	maxResting   = 4096
	maxSpare     = 1024
)

var (
	kept      list // live
	droppable list // live, but legal to drop, so the oldest are forgotten
	resting   list // freed, and watched or at least remembered
	spare     []*outside
)

// A list is a queue of outside blocks.
type list struct {
	oldest, newest *outside
	n              int
	cost           int64
}

func (l *list) push(o *outside) {
	o.unlist()
	o.list, o.older = l, l.newest
	if l.newest != nil {
		l.newest.newer = o
	} else {
		l.oldest = o
	}
	l.newest = o
	l.n++
	o.countLive(1)
	l.cost += o.cost
}

// insert is push for a block that belongs further back, by its request number.
func (l *list) insert(o *outside) {
	var newer []*outside
	for l.newest != nil && l.newest.request > o.request {
		newer = append(newer, l.newest)
		l.newest.unlist()
	}
	l.push(o)
	for _, e := range slices.Backward(newer) {
		l.push(e)
	}
}

func (o *outside) unlist() {
	l := o.list
	if l == nil {
		return
	}
	if o.older != nil {
		o.older.newer = o.newer
	} else {
		l.oldest = o.newer
	}
	if o.newer != nil {
		o.newer.older = o.older
	} else {
		l.newest = o.older
	}
	l.n--
	o.countLive(-1)
	l.cost -= o.cost
	o.list, o.older, o.newer = nil, nil, nil
}

func (o *outside) countLive(n int) {
	if o.allocator != nil && (o.list == &kept || o.list == &droppable) {
		o.allocator.live += n
	}
}

func newOutside() *outside {
	n := len(spare)
	if n == 0 {
		return new(outside)
	}
	o := spare[n-1]
	spare = spare[:n-1]
	return o
}

// setKey indexes o by extent bytes at p, holding them strongly.
func (o *outside) setKey(i int, p unsafe.Pointer, addr, extent uintptr, onGoHeap bool) {
	k := &o.keys[i]
	outsiders.remove(k)
	*k = key{addr: addr, extent: max(extent, 1), of: o, onGoHeap: onGoHeap, strong: p}
	outsiders.add(k)
}

// resizeKey is setKey for the same memory. A block that goes round and round
// thus keeps its weak pointer, which is slow to make.
func (o *outside) resizeKey(i int, p unsafe.Pointer, extent uintptr) {
	k := &o.keys[i]
	if k.strong, extent = p, max(extent, 1); extent == k.extent || levelOf(extent) == int(k.level) {
		k.extent = extent
		return
	}
	outsiders.remove(k)
	k.extent = extent
	outsiders.add(k)
}

func (o *outside) dropKey(i int) {
	if k := &o.keys[i]; k.extent > 0 {
		outsiders.remove(k)
		*k = key{}
	}
}

// dataKey returns the key of the bytes that reports show.
func (o *outside) dataKey() *key {
	if o.keys[1].extent > 0 {
		return &o.keys[1]
	}
	return &o.keys[0]
}

func (o *outside) block() block {
	return block{record: &o.record, data: o.dataKey().pointer(), size: o.size, ext: o}
}

// bare is block without the data, which may take reading a weak pointer.
func (o *outside) bare() block { return block{record: &o.record, size: o.size, ext: o} }

// readable is false for memory that its allocator may have unmapped.
func (o *outside) readable() bool {
	k := o.dataKey()
	return k.pointer() != nil && (k.onGoHeap || o.inner.span != nil && k == &o.keys[0])
}

// forget removes o from the books and the index without a word.
func (o *outside) forget() {
	b := o.bare()
	dropCovers(&b)
	if o.live() {
		leave(&b)
	}
	o.uncover()
	o.unhold()
	o.unlist()
	o.dropKey(0)
	o.dropKey(1)
	if len(spare) < maxSpare {
		o.record, o.cost, o.growth = record{}, 0, growth{}
		o.freeing.Store(0)
		o.layout, o.usable, o.allocator, o.noLeak, o.handle = nil, 0, nil, false, false
		spare = append(spare, o)
	}
}

// rest queues a freed block, and lets go of those that have rested long enough.
func (o *outside) rest(cost int64) {
	o.unlist()
	o.cost, o.restingSince = cost, books.Request
	resting.push(o)
	for e := resting.oldest; e != o && (resting.n > maxResting || resting.cost-e.cost >= settings.Quarantine); e = resting.oldest {
		if e.is(delayed) || e.release != nil {
			// It has to stay, and no longer counts against the others.
			e.unlist()
			e.cost = 0
			parked.push(e)
			continue
		}
		e.expire()
		resting.oldest.prefetch()
	}
}

// prefetch readies what expire will touch: o's bucket, and the record after o.
func (o *outside) prefetch() {
	if k := &o.keys[0]; o.newer != nil && k.extent > 0 {
		sysmem.Prefetch(unsafe.Pointer(outsiders.bucket(int(k.level), k.addr>>k.level)), unsafe.Pointer(o.newer), unsafe.Sizeof(*o))
	}
}

// parked holds freed blocks that are too old for resting but must be kept.
var parked list

// expire checks a freed block for the last time.
func (o *outside) expire() {
	if len(o.watches) > 0 {
		b := o.block()
		inspect(&b, nil, false)
	}
	if o.usable > 0 {
		realHeap.Free(o.keys[0].strong)
	}
	o.forget()
}

// retireOwn poisons and queues a block from New or from the real malloc.
func (o *outside) retireOwn() {
	if o.layout != nil {
		o.poisonObject()
	} else {
		o.poisonFallback()
	}
	o.rest(charge(o.size))
}
