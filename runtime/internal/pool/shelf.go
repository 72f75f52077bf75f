package pool

import (
	"cmp"
	"maps"
	"reflect"
	"sync"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/queue"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

// holdDepth is how many later Puts an object waits for under the hold option.
const holdDepth = 8

// A shelf is the objects that rest in one pool. It exists only while there are any.
// As in sync.Pool on one processor, a Put fills the private place if that is empty,
// and a Get takes from there first, and then the newest of the others.
type shelf struct {
	pool    *sync.Pool
	stamp   unsafe.Pointer
	private *item
	items   queue.List[item] // with the private one
}

// next returns the object that a Get takes, or nil. A nil shelf is empty.
func (sh *shelf) next(hold bool) *item {
	switch {
	case sh == nil, hold && sh.items.Len() <= holdDepth:
		return nil
	case hold:
		return sh.items.Oldest()
	}
	return cmp.Or(sh.private, sh.items.Newest())
}

// shelfOf returns p's shelf, or nil. It drops one that is no longer p's.
func (s *Source) shelfOf(p *sync.Pool) (sh *shelf, faults []ledger.Fault) {
	if sh = s.lastShelf; sh == nil || sh.pool != p {
		if sh = s.shelves[p]; sh == nil {
			return nil, nil
		}
	}
	local, victim := stampsOf(p)
	if sh.items.Len() > 0 && sh.stamp != local && sh.stamp != victim {
		for it := range sh.items.Backward {
			faults = append(faults, s.drop(it)...)
		}
		return nil, faults
	}
	sh.stamp = cmp.Or(local, victim)
	return sh, nil
}

// shelve puts a sealed item to rest in p.
func (s *Source) shelve(it *item, p *sync.Pool) []ledger.Fault {
	sh, faults := s.shelfOf(p)
	if sh == nil {
		local, victim := stampsOf(p)
		sh = &shelf{pool: p, stamp: cmp.Or(local, victim)}
		s.shelves[p] = sh
	}
	if it.shelf = sh; sh.private == nil {
		sh.private = it
	}
	sh.items.Push(&it.shelfLink)
	s.resting.Push(&it.link)
	if s.lastShelf = sh; s.resting.Len() > maxResting {
		faults = append(faults, s.drop(s.resting.Oldest())...)
	}
	if len(s.shelves) > 2*s.resting.Len()+keptShelves {
		s.sweepShelves()
	}
	return faults
}

func (s *Source) unshelve(it *item) {
	if sh := it.shelf; sh != nil && sh.private == it {
		sh.private = nil
	}
	it.shelfLink.Remove()
	it.link.Remove()
	it.shelf, it.value = nil, nil
}

// keptShelves is how many empty shelves are kept for their pools' next Puts.
const keptShelves = 64

// sweepShelves lets go of the pools that have nothing resting, so that they can be collected.
func (s *Source) sweepShelves() {
	maps.DeleteFunc(s.shelves, func(_ *sync.Pool, sh *shelf) bool { return sh.items.Len() == 0 })
	s.lastShelf = nil
}

// A pool that has been overwritten is empty, and so is one that has not been used for
// two collections. To notice both, a shelf keeps a stamp: the address of the real
// pool's own storage, which the first collection moves from local to victim.

var localOffset, victimOffset, stampsKnown = func() (local, victim uintptr, ok bool) {
	l, okLocal := reflect.TypeFor[sync.Pool]().FieldByName("local")
	v, okVictim := reflect.TypeFor[sync.Pool]().FieldByName("victim")
	pointer := reflect.TypeFor[unsafe.Pointer]()
	return l.Offset, v.Offset, okLocal && okVictim && l.Type == pointer && v.Type == pointer
}()

//go:norace
func stampsOf(p *sync.Pool) (local, victim unsafe.Pointer) {
	if !stampsKnown {
		return nil, nil
	}
	return *(*unsafe.Pointer)(unsafe.Add(unsafe.Pointer(p), localOffset)), *(*unsafe.Pointer)(unsafe.Add(unsafe.Pointer(p), victimOffset))
}

func needsStamp(p *sync.Pool) bool {
	local, _ := stampsOf(p)
	return stampsKnown && local == nil
}

// stamp makes the real pool set up its storage, by passing v through it. It returns
// the object that is to rest: v, unless another goroutine's Get took that meanwhile.
func stamp(p *sync.Pool, v any) any {
	if unrace.Enabled {
		defer unrace.Show().Restore()
	}
	for p.Put(v); unrace.Enabled && needsStamp(p); {
		p.Put(v) // under the race detector, a pool drops some at the door
	}
	return p.Get()
}
