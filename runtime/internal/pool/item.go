package pool

import (
	"unsafe"
	"weak"

	"github.com/dbgheap/dbgheap/runtime/internal/gort"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/poison"
	"github.com/dbgheap/dbgheap/runtime/internal/queue"
	"github.com/dbgheap/dbgheap/runtime/internal/ref"
)

// An item is the record of one pooled object. While the object is handed out, the
// item knows only its addresses, and so does not keep it alive.
type item struct {
	ledger.Record
	object, buffer uintptr // its keys in Source.items; buffer is 0 if it has none
	size           int     // as reports give it
	owned          int     // how many bytes of the buffer are surely its own
	onLoan         bool    // the buffer may be all someone else's
	parts          [2]part // the object and its buffer
	link           queue.Link[item]

	// While it is handed out:
	droppable bool
	from      uintptr // the pool
	outgrown  int     // the size of the slice that append is taken to have made of it

	// While it rests:
	value     any
	seal      poison.Seal
	shelf     *shelf
	shelfLink queue.Link[item]
	poolName  string
	epoch     uint32 // of the ledger's Owners, at the Put
	races     int    // how many the detector had reported at the Put
}

// A part follows memory on the Go heap without keeping it alive. The zero part follows none.
type part struct {
	addr uintptr
	weak weak.Pointer[byte]
}

func partAt(p unsafe.Pointer) part {
	if p == nil || gort.HeapObject(p) == 0 {
		return part{}
	}
	return part{uintptr(p), weak.Make((*byte)(p))}
}

// collected reports whether the address may now be that of other memory. What is known
// of the old would then hide a leak, or have a neighbour's bytes poisoned.
func (p part) collected() bool { return p.addr != 0 && p.weak.Value() == nil }

// data returns the bytes that a report of a leak shows, or nil.
func (it *item) data() unsafe.Pointer {
	if it.buffer != 0 && !it.onLoan {
		return unsafe.Pointer(it.parts[1].weak.Value())
	}
	return unsafe.Pointer(it.parts[0].weak.Value())
}

// at returns the item that is filed under addr, unless the collector has taken what was there.
func (s *Source) at(addr uintptr) *item {
	it := s.items[addr]
	if it == nil || !it.Live() {
		return it
	}
	for _, p := range it.parts {
		if p.addr == addr && p.collected() {
			delete(s.items, addr)
			return nil
		}
	}
	return it
}

// spareWatched is how far into a buffer's capacity the watch goes if its length is
// less. Beyond that, the cost of a Put would follow the largest size that the buffer ever had.
const spareWatched = 2 << 10

func (s *Source) newItem() *item {
	s.used.Store(true)
	it := new(item)
	it.link.Value, it.shelfLink.Value = it, it
	return it
}

// match returns the item of an object, or else of its buffer, which may have come
// back behind a new header. A resting item comes first.
func (s *Source) match(r *ref.Ref) *item {
	it := s.at(r.Addr)
	if !r.Indirect() || it != nil && (!it.Live() || it.buffer == uintptr(r.BufferStart())) {
		return it
	}
	if other := s.at(uintptr(r.BufferStart())); other != nil && (it == nil || !other.Live()) {
		return other
	}
	return it
}

// index files it under the addresses of r, which is coming from the pool or going to it.
func (s *Source) index(it *item, r *ref.Ref, fromPool bool) {
	start := r.BufferStart()
	newBuffer := it.buffer != uintptr(start) || it.parts[1].collected()
	if it.object != r.Addr || newBuffer || it.parts[0].collected() {
		s.unindex(it)
		if newBuffer {
			s.assess(it, r, fromPool)
			it.parts[1] = partAt(start)
		}
		it.parts[0] = partAt(r.Ptr)
		it.object, it.buffer = r.Addr, uintptr(start)
		if s.items[it.object] = it; start != nil && !it.onLoan {
			s.items[it.buffer] = it
		}
	}
	if it.size = r.Size; start != nil && !it.onLoan {
		it.owned = min(max(it.owned, len(r.Buffer)), cap(r.Buffer))
		it.size = ref.SizeOf(r.Buffer)
	}
	if it.owned > len(r.Buffer) && len(s.cutUp) > 0 {
		if _, shared := s.cutUp[it.buffer]; shared {
			it.owned = len(r.Buffer)
		}
	}
}

// assess decides how much of a buffer that is new to it is its own. A slice that was
// cut from a larger array may have a capacity that runs over its neighbours.
func (s *Source) assess(it *item, r *ref.Ref, fromPool bool) {
	it.owned, it.onLoan = 0, false
	start := r.BufferStart()
	if start == nil {
		return
	}
	array := gort.HeapObject(start)
	// The Go heap packs tiny values together, and puts a word before large ones with pointers.
	const tiny, header = 16, 8
	whole := array == uintptr(start) || cap(r.Buffer) < tiny || r.Elem != nil && r.Elem.Pointers && array+header == uintptr(start)
	switch {
	case array == 0: // it may be read-only, or be unmapped while it rests
		it.onLoan = true
	case !whole:
		if len(s.cutUp) >= maxOut {
			clear(s.cutUp)
		}
		s.cutUp[array] = struct{}{}
		it.onLoan = r.Value != nil && !fromPool
	case len(r.Buffer) == 0, it.object != 0 && !fromPool: // from make, or grown by append
		it.owned = cap(r.Buffer)
	}
}

// watchedBytes returns how much of r's buffer is sealed while it rests.
func (it *item) watchedBytes(r *ref.Ref) int {
	if it.onLoan {
		return 0
	}
	return max(len(r.Buffer), min(it.owned, spareWatched))
}

func (s *Source) unindex(it *item) {
	for _, addr := range [2]uintptr{it.object, it.buffer} {
		if addr != 0 && s.items[addr] == it {
			delete(s.items, addr)
		}
	}
}

// forget removes an item without a word.
func (s *Source) forget(it *item) {
	if it.Live() {
		s.leave(it)
	}
	s.unshelve(it)
	s.unindex(it)
}

// overlapsChecked bounds the search for a resting buffer that overlaps another.
const overlapsChecked = 256

// restingTwin returns the resting item that putting r would put a second time, or
// nil. If r has an item, it is known.
func (s *Source) restingTwin(known *item, r *ref.Ref) *item {
	if known != nil && !known.Live() {
		return known
	}
	start := r.BufferStart()
	unchanged := known != nil && known.buffer == uintptr(start)
	if start == nil || unchanged && len(s.cutUp) == 0 {
		return nil
	}
	array := gort.HeapObject(start)
	if _, shared := s.cutUp[array]; array == 0 || array == uintptr(start) && !shared {
		return nil // no other buffer has been seen in its array
	}
	from, to, seen := uintptr(start), uintptr(start)+uintptr(max(len(r.Buffer), 1)), 0
	for it := range s.resting.Backward {
		if seen++; seen > overlapsChecked {
			break
		}
		if it.buffer != 0 && it.buffer < to && from < it.buffer+uintptr(it.length()) {
			return it
		}
	}
	return nil
}

// length returns the bytes that were in use in a resting item's buffer, but at least one.
func (it *item) length() int { return max(len(ref.Any(it.value).Buffer), 1) }
