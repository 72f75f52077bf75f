package custom

import (
	"reflect"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/gort"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/poison"
	"github.com/dbgheap/dbgheap/runtime/internal/queue"
	"github.com/dbgheap/dbgheap/runtime/internal/ref"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

// Under the hold option a freed block is kept from its allocator for a while, so
// that a write to it shows. Its real free runs inside a later free on the same
// instance of the allocator, which shows that the instance is still open. The blocks
// of an instance that frees no more are never given back.

const (
	maxHeldEach = 256 // of one instance
	maxHeld     = 4096
	heldFactor  = 16 // all instances together may hold this many quarantines' worth
)

type holding struct {
	seal     poison.Seal
	release  func() // runs the allocator's own free
	instance instance
	heldLink queue.Link[block]
}

// An instance tells one value of an allocator's type from another: it is a hash of
// the addresses in a free's receiver, or else in its other arguments.
type instance uint64

func instanceOf(values []any) (i instance) {
	for _, v := range values {
		i.add(reflect.ValueOf(v))
	}
	return i
}

func (i *instance) add(v reflect.Value) {
	switch v.Kind() {
	case reflect.Pointer, reflect.UnsafePointer, reflect.Map, reflect.Chan, reflect.Slice:
		*i = (*i + instance(v.Pointer())) * 0x9E3779B97F4A7C15
	case reflect.Uintptr:
		*i = (*i + instance(v.Uint())) * 0x9E3779B97F4A7C15
	case reflect.Interface:
		i.add(v.Elem())
	case reflect.Struct:
		for field := range v.NumField() {
			i.add(v.Field(field))
		}
	}
}

// Hold keeps the block from its allocator, and reports whether it did. If so, release
// may be called inside a later free that is given the same addresses.
func (c *FreeCall) Hold(release func(), instance ...any) bool {
	if unrace.Enabled {
		defer unrace.Hide().Restore()
	}
	if c.block == nil {
		return false
	}
	s, b, id := c.source, c.block, instanceOf(instance)
	s.mu.Lock()
	if !c.stopFreeing() {
		s.done()
		return false
	}
	c.ended = true
	b.holding = &holding{release: release, instance: id}
	holder := s.hold(b, &c.ref)
	var faults []ledger.Fault
	for s.held.overfull(maxHeld, heldFactor*s.quarantine) && s.held.Oldest() != b {
		faults = append(faults, s.abandon(s.held.Oldest())...)
	}
	for holder.overfull(maxHeldEach, s.quarantine) {
		faults = append(faults, s.giveBack(holder.Oldest())...)
	}
	if s.done(); faults != nil {
		s.host.Raise(faults)
	}
	return true
}

// hold seals b, and returns the queue of its instance.
func (s *Source) hold(b *block, r *ref.Ref) *blockQueue {
	if b.keys[0].strong = r.Ptr; r.Indirect() {
		b.keys[1].strong = r.BufferStart()
	}
	sealed := *r
	if r.Raw && r.Ptr != nil && !b.keys[0].onGoHeap {
		sealed.Buffer = unsafe.Slice((*byte)(r.Ptr), b.size)
	}
	sealed.Seal(&b.seal, min(max(b.size, len(sealed.Buffer)), cap(sealed.Buffer)))

	a := b.of
	if a.holders == nil {
		a.holders = map[instance]*blockQueue{}
	}
	holder := a.holders[b.instance]
	if holder == nil {
		holder = new(blockQueue)
		a.holders[b.instance] = holder
	}
	s.unlist(b)
	b.charge, b.heldLink.Value = ledger.Charge(b.size, s.quarantine), b
	s.held.Push(&b.link)
	s.held.charged += b.charge
	holder.Push(&b.heldLink)
	holder.charged += b.charge
	return holder
}

// giveBack runs the real free of a held block. It lets go of the lock meanwhile.
func (s *Source) giveBack(b *block) []ledger.Fault {
	release, request := b.release, b.Request
	faults := s.wake(b)
	s.uncover(b)
	b.freer, b.cgoCalls = gort.Self(), -1 // what C does next cannot be told apart from this free
	b.freeing.Store(request)
	if b.droppable {
		b.weaken()
	}
	s.remember(b, b.charge)
	s.done()
	func() {
		defer b.freeing.CompareAndSwap(request, 0)
		defer unrace.Show().Restore()
		release()
	}()
	s.mu.Lock()
	return faults
}

// abandon forgets a held block without its real free.
func (s *Source) abandon(b *block) (faults []ledger.Fault) {
	if s.stillMapped(b) {
		faults = s.wake(b)
	}
	s.exempt(b)
	s.forget(b)
	return faults
}

// stillMapped reports whether a held block can be read even if its allocator has been closed.
func (s *Source) stillMapped(b *block) bool {
	return b.dataKey().onGoHeap || b.inner.Request != 0 && !s.freedByC(b)
}

// wake checks a block, if it is held, and puts its contents back.
func (s *Source) wake(b *block) (faults []ledger.Fault) {
	if b.holding == nil {
		return nil
	}
	if !b.Is(ledger.Reported) {
		faults = s.ledger.Damaged(s.viewOf(b), b.seal.Check(), nil)
	}
	b.seal.Lift()
	b.unhold()
	return faults
}

func (b *block) unhold() {
	if b.holding == nil {
		return
	}
	holder := b.of.holders[b.instance]
	holder.charged -= b.charge
	if b.heldLink.Remove(); holder.Len() == 0 {
		delete(b.of.holders, b.instance)
	}
	b.holding = nil
}
