package custom

import (
	"cmp"
	"sync/atomic"
	"unsafe"
	"weak"

	"github.com/dbgheap/dbgheap/runtime/internal/addrindex"
	"github.com/dbgheap/dbgheap/runtime/internal/gort"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/queue"
	"github.com/dbgheap/dbgheap/runtime/internal/ref"
)

// A block is the record of one block. From issue until forget, its first key is in
// the index and its link is in one of the Source's four lists.
type block struct {
	ledger.Record
	of        *allocator
	size      int
	keys      [2]key // the block; for a pointer to a buffer, also the buffer
	droppable bool
	handle    bool  // an integer, which means nothing to other allocators
	issue     int64 // Source.issued, when it was

	link   queue.Link[block]
	listed int64  // no block before it in its list has a higher request number
	charge int64  // while it is freed
	epoch  uint32 // of the ledger's Owners, at the free

	freeing  atomic.Int64 // its request number, while the allocator's free runs
	freer    uint64       // the goroutine that runs that
	cgoCalls int64        // other cgo calls made before its free

	standIn  unsafe.Pointer // the guarded copy that the user has instead
	outgrown int            // the size of the slice that append is taken to have made of it
	nesting
	*holding // nil unless it is held
}

// A key is a range of addresses by which a block is known.
type key struct {
	addrindex.Range[key]
	of *block

	// A key to Go memory is strong or weak. Once the collector has taken the
	// memory of a weak key, its addresses mean nothing.
	onGoHeap bool
	strong   unsafe.Pointer
	weak     weak.Pointer[byte]
}

func (k *key) pointer() unsafe.Pointer {
	if k.strong != nil {
		return k.strong
	}
	return unsafe.Pointer(k.weak.Value())
}

// valid reports whether k's addresses still belong to its block.
func (k *key) valid() bool { return !k.onGoHeap || k.pointer() != nil }

// weaken lets the collector have b's memory.
func (b *block) weaken() {
	for i := range b.keys {
		if k := &b.keys[i]; k.onGoHeap && k.strong != nil {
			if k.weak == (weak.Pointer[byte]{}) {
				k.weak = weak.Make((*byte)(k.strong))
			}
			k.strong = nil
		}
	}
}

// setKeys indexes b by r, holding it strongly.
func (s *Source) setKeys(b *block, r *ref.Ref) {
	b.size, b.handle = r.Size, r.Ptr == nil
	s.setKey(&b.keys[0], r.Ptr, r.Addr, r.Size)
	if !r.Indirect() {
		s.dropKey(&b.keys[1])
		return
	}
	b.size = ref.SizeOf(r.Buffer)
	s.setKey(&b.keys[1], r.BufferStart(), uintptr(r.BufferStart()), b.size)
}

func (s *Source) setKey(k *key, p unsafe.Pointer, addr uintptr, size int) {
	// A block that goes round and round keeps its weak pointer, which is slow to make.
	if k.Addr() != addr || k.pointer() != p {
		k.weak, k.onGoHeap = weak.Pointer[byte]{}, p != nil && gort.HeapObject(p) != 0
	}
	k.strong = p
	s.index.Set(&k.Range, addr, uintptr(size))
}

func (s *Source) dropKey(k *key) {
	if k.Addr() != 0 {
		s.index.Remove(&k.Range)
		k.onGoHeap, k.strong, k.weak = false, nil, weak.Pointer[byte]{}
	}
}

// dataKey returns the key of the bytes that reports show.
func (b *block) dataKey() *key {
	if b.keys[1].Addr() != 0 {
		return &b.keys[1]
	}
	return &b.keys[0]
}

func (b *block) id() ledger.ID { return ledger.ID{Addr: b.keys[0].Addr(), Request: b.Request} }

// match returns a's record of the block r, preferring one that is in use.
func (s *Source) match(a *allocator, r *ref.Ref) *block {
	found := s.startingAt(a, r.Addr, false)
	if r.Indirect() && !found.inUse() { // it may have come back behind a new header
		if other := s.startingAt(a, uintptr(r.BufferStart()), true); found == nil || other.inUse() {
			return other
		}
	}
	return found
}

// startingAt returns a's record that has a key at addr, preferring one that is in use.
func (s *Source) startingAt(a *allocator, addr uintptr, onlyValid bool) (found *block) {
	for k := range s.index.Starting(addr) {
		if k.Addr() != addr || k.of.of != a || onlyValid && !k.valid() {
			continue
		}
		if k.of.inUse() {
			return k.of
		}
		found = cmp.Or(found, k.of)
	}
	return found
}

// inUse reports whether b, which may be nil, is live or held.
func (b *block) inUse() bool { return b != nil && (b.Live() || b.holding != nil) }

// stillMeans reports whether the key by which r matched b is valid.
func (b *block) stillMeans(r *ref.Ref) bool { return b.keys[0].Addr() != r.Addr || b.keys[0].valid() }

func (s *Source) newBlock() *block {
	if n := len(s.spare); n > 0 {
		b := s.spare[n-1]
		s.spare = s.spare[:n-1]
		return b
	}
	b := new(block)
	b.link.Value, b.coverLink.Value = b, b
	for i := range b.keys {
		b.keys[i].Value, b.keys[i].of = &b.keys[i], b
	}
	return b
}

// list puts a live block in its list.
func (s *Source) list(b *block) {
	s.unlist(b)
	l := &s.kept
	if b.droppable {
		l = &s.droppable
	}
	if b.listed = b.Request; l.Newest() != nil {
		b.listed = max(b.listed, l.Newest().listed)
	}
	l.Push(&b.link)
	if b.of.live++; s.droppable.Len() > maxDroppable {
		s.forget(s.droppable.Oldest())
	}
}

func (s *Source) unlist(b *block) {
	switch {
	case b.link.In(&s.kept), b.link.In(&s.droppable):
		b.of.live--
	case b.link.In(&s.freed.List):
		s.freed.charged -= b.charge
	case b.link.In(&s.held.List):
		s.held.charged -= b.charge
	}
	b.link.Remove()
}

// remember lists a freed block, and forgets those that were freed long enough ago.
func (s *Source) remember(b *block, charge int64) {
	s.unlist(b)
	b.charge = charge
	s.freed.Push(&b.link)
	s.freed.charged += charge
	for old := s.freed.Oldest(); old != b && s.freed.overfull(maxFreed, s.quarantine); old = s.freed.Oldest() {
		s.forget(old)
		s.index.Prefetch(&s.freed.Oldest().keys[0].Range)
	}
}

// overfull reports whether q would be full even without its oldest block.
func (q *blockQueue) overfull(blocks int, bytes int64) bool {
	return q.Len() > blocks || q.Len() > 1 && q.charged-q.Oldest().charge >= bytes
}

// leave takes a live block out of the totals, with all that was cut from it.
func (s *Source) leave(b *block) (byFinalizer bool) {
	if b.Is(ledger.Covered) {
		s.forgetInside(b.id())
	}
	a := s.ledger.Lock()
	a.Leave(&b.Record, b.size)
	byFinalizer = a.InFinalizer()
	a.Unlock()
	return byFinalizer
}

// forget removes b without a word.
func (s *Source) forget(b *block) {
	if b.Live() {
		s.leave(b)
	}
	s.uncover(b)
	b.unhold()
	s.unlist(b)
	s.dropKey(&b.keys[0])
	s.dropKey(&b.keys[1])
	b.Record, b.standIn, b.outgrown = ledger.Record{}, nil, 0
	if len(s.spare) < maxSpare {
		s.spare = append(s.spare, b)
	}
}
