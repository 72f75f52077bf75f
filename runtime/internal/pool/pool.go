// Package pool is the source of the objects of checked sync.Pools.
//
// An object that is Put does not go into the real pool, where a Get that was not
// rewritten would find it poisoned. It rests on a shelf here, sealed, until a checked
// Get takes it. The shelf hands objects out in the order that sync.Pool does, because
// most faults with pools show only when an object is reused.
//
//	item.go    the record of an object, and which bytes of its buffer are its own
//	shelf.go   the objects that rest in one pool
//	race.go    how the race detector is made to see a use after Put
package pool

import (
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/queue"
	"github.com/dbgheap/dbgheap/runtime/internal/ref"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
	"github.com/dbgheap/dbgheap/runtime/internal/spin"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

// Allocator is what reports call a pool.
const Allocator = "sync.Pool"

// A Spec says how a pool is checked.
type Spec struct {
	Name  string // what the flag -pool calls it, or ""
	Leaks bool   // dropping an object is a leak
	Hold  bool   // objects rest for a while before they are reused
	Owned string // the slice fields, between commas, that the struct being Put owns
}

const (
	maxResting = 4096 // in all pools; beyond that the oldest are dropped, as a pool may do at any time
	maxOut     = 16384
)

// A Source is the objects of all checked pools.
type Source struct {
	ledger *ledger.Ledger
	front  ledger.Front
	used   atomic.Bool

	mu        spin.Lock
	items     map[uintptr]*item // by the address of the object, and of its buffer
	shelves   map[*sync.Pool]*shelf
	lastShelf *shelf
	// cutUp holds the Go arrays in which a buffer has been seen that is not at the start.
	cutUp map[uintptr]struct{}

	// Each item is in one of these.
	kept    queue.List[item] // handed out, and to be Put again
	out     queue.List[item] // handed out, and legal to drop, so the oldest are forgotten
	resting queue.List[item]

	view ledger.Block
}

// New returns an empty Source.
func New(l *ledger.Ledger, front ledger.Front) *Source {
	return &Source{ledger: l, front: front, items: map[uintptr]*item{}, shelves: map[*sync.Pool]*shelf{}, cutUp: map[uintptr]struct{}{}}
}

// Get is p.Get.
func (s *Source) Get(at site.Site, spec *Spec, p *sync.Pool) any {
	hold := spec.Hold && p.New != nil // a pool that cannot make objects must not run dry
	if unrace.Enabled {
		defer unrace.Hide().Restore()
	}
	e := ledger.NewEntry(site.Intern(at).ForAllocator(Allocator, spec.Leaks), ledger.FamilyMarked)
	e = s.front.Prepare(e, 0, false)

	s.mu.Lock()
	shelf, faults := s.shelfOf(p)
	it := shelf.next(hold)
	for ; it != nil && it.spent(); it = shelf.next(hold) {
		faults = append(faults, s.drop(it)...)
	}
	var v any
	if it != nil {
		v = it.value
		faults = append(faults, s.wake(it)...)
		s.handOut(it, &e, spec, p)
		s.mu.Unlock()
		it.acquire()
	} else {
		s.mu.Unlock()
		v = realGet(p)
		s.adopt(v, &e, spec, p)
	}
	if faults != nil {
		s.front.Raise(faults)
	}
	return v
}

func realGet(p *sync.Pool) any {
	if unrace.Enabled {
		defer unrace.Show().Restore()
	}
	return p.Get()
}

// adopt hands out an object that came from the real pool, or from its New.
func (s *Source) adopt(v any, e *ledger.Entry, spec *Spec, p *sync.Pool) {
	r := ref.Any(v)
	if r.Ptr == nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	it := s.newItem()
	if old := s.match(&r); old != nil {
		s.displace(old)
	}
	s.index(it, &r, true)
	s.handOut(it, e, spec, p)
}

// displace makes way for a new object at the address of an old one.
func (s *Source) displace(old *item) {
	if !old.Live() { // New has given out an object that it keeps
		if beingSealed := old.shelf == nil; beingSealed {
			return
		}
		old.seal.Lift()
		old.acquire()
	}
	s.forget(old)
}

func (s *Source) handOut(it *item, e *ledger.Entry, spec *Spec, p *sync.Pool) {
	list := &s.kept
	if it.from, it.outgrown = uintptr(unsafe.Pointer(p)), 0; !spec.Leaks {
		list = &s.out
		e.SetType(site.Ignore)
	}
	account := s.ledger.LockToAllocate()
	account.Enter(&it.Record, e, it.size)
	account.Unlock()
	it.droppable = !spec.Leaks
	if list.Push(&it.link); s.out.Len() > maxOut {
		s.forget(s.out.Oldest())
	}
}

// Put is p.Put.
func (s *Source) Put(at site.Site, spec *Spec, p *sync.Pool, v any) {
	if p == nil || !s.put(at, spec, p, v) {
		p.Put(v)
	}
}

// put reports false for a value that has no address to be known by.
func (s *Source) put(at site.Site, spec *Spec, p *sync.Pool, v any) bool {
	if unrace.Enabled {
		defer unrace.Hide().Restore()
	}
	r := ref.Any(v)
	if r.Ptr == nil {
		return false
	}
	origin := site.Intern(at)
	s.front.Tick()
	if needsStamp(p) {
		if v = stamp(p, v); v == nil {
			return true
		}
		if r = ref.Any(v); r.Ptr == nil {
			return false
		}
	}

	s.mu.Lock()
	it := s.match(&r)
	if twin := s.restingTwin(it, &r); twin != nil {
		fault := s.ledger.DoubleFree(s.viewOf(twin), origin)
		fault.Notes = append(fault.Notes, offNote(spec.Name))
		s.mu.Unlock()
		s.front.Raise([]ledger.Fault{fault})
		return true
	}
	it, uncovered := s.takeBack(it, &r, p)
	it.Freed, it.value, it.poolName, it.epoch = origin.ID, v, spec.Name, s.ledger.Owners.Epoch()
	s.seal(it, &r, spec)
	faults := s.shelve(it, p)
	s.mu.Unlock()

	if uncovered.Request != 0 {
		s.front.Uncovered(uncovered)
	}
	if faults != nil {
		s.front.Raise(faults)
	}
	return true
}

// quickToSeal is the most bytes that are sealed while other goroutines wait for the lock.
const quickToSeal = 16 << 10

// seal starts the watch on an item that is being Put. It may unlock s meanwhile.
func (s *Source) seal(it *item, r *ref.Ref, spec *Spec) {
	n := it.watchedBytes(r)
	if unrace.Enabled || n > quickToSeal {
		s.mu.Unlock()
		defer s.mu.Lock()
	}
	if r.Seal(&it.seal, n); unrace.Enabled {
		it.mark(it.memory(spec.Owned))
	}
}

// takeBack returns the item of an object that is being Put, in no list. If it has one, that is it.
func (s *Source) takeBack(it *item, r *ref.Ref, p *sync.Pool) (_ *item, uncovered ledger.ID) {
	if it == nil {
		s.excuseGrowth(r, p)
		it = s.newItem()
		it.droppable, it.Origin = true, site.Intern(site.Site{}).ForAllocator(Allocator, false).ID
		it.SetType(site.Ignore)
		it.SetOwner(s.ledger.Owners.Current().ID())
	} else {
		if it.Is(ledger.Covered) {
			uncovered = ledger.ID{Addr: it.object, Request: it.Request}
		}
		s.passExcuse(it)
		s.leave(it)
	}
	s.index(it, r, false)
	return it, uncovered
}

func (s *Source) leave(it *item) {
	account := s.ledger.Lock()
	account.Leave(&it.Record, it.size)
	account.Unlock()
	it.Bits &^= ledger.Covered
	it.link.Remove()
}

// wake checks a resting object, puts its contents back, and takes it off its shelf.
func (s *Source) wake(it *item) (faults []ledger.Fault) {
	if !it.Is(ledger.Reported) {
		faults = s.inspect(it)
	}
	it.seal.Lift()
	s.unshelve(it)
	return faults
}

func (s *Source) inspect(it *item) []ledger.Fault {
	damage := it.seal.Check()
	if damage == nil {
		return nil
	}
	faults := s.ledger.Damaged(s.viewOf(it), damage, nil)
	for i := range faults {
		faults[i].Notes = append(faults[i].Notes, offNote(it.poolName))
	}
	return faults
}

func offNote(name string) string {
	if name == "" {
		return "if the pool shares its objects on purpose, mark it //dbgheap:pool off"
	}
	return "if the pool shares its objects on purpose, leave it out with -pool " + name + ",off"
}

// Drop lets go of all that rests in pools, as two collections would.
func (s *Source) Drop() (faults []ledger.Fault) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for it := range s.resting.Backward {
		faults = append(faults, s.drop(it)...)
	}
	return faults
}

func (s *Source) drop(it *item) []ledger.Fault {
	faults := s.wake(it)
	s.forget(it)
	return faults
}
