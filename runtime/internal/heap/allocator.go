package heap

import (
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/gort"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

// Options say how a marked allocator is tracked. Twins hold these values.
type Options uint32

// The options.
const (
	NoLeak       Options = 1 << iota // dropping a block is legal
	Hold                             // frees are delayed
	Guard                            // blocks are served from the guarded heap
	InC                              // a C library's pair, which C can call unseen
	AllocUnseen                      // some allocations are in code that was not rewritten
	FreeUnseen                       // some frees are
	FreedByCFree                     // plain C.free is its free
)

// A Spec names a marked allocator. Those with the same Family implement one
// interface, and may free each other's blocks.
type Spec struct {
	Name, Family string
	Options      Options
}

type allocator struct {
	name, family string
	options      Options // all that any of its calls has had
	cgoCalls     int64   // made by its tracked calls
	live         int     // its blocks in kept and droppable
	holder       holder
	empties      map[uintptr]int // blocks of no size, which share an address with the next
	toldUnseen   bool
}

func (a *allocator) has(o Options) bool { return a.options&o != 0 }

func (a *allocator) isKin(b *allocator) bool { return a.family != "" && a.family == b.family }

var (
	allocators       = map[string]*allocator{}
	recentAllocators [64]*allocator
)

func allocatorOf(s *Spec) *allocator {
	recent := &recentAllocators[uint64(uintptr(unsafe.Pointer(unsafe.StringData(s.Name))))*0x9E3779B97F4A7C15>>58]
	a := *recent
	if a == nil || a.name != s.Name {
		if a = allocators[s.Name]; a == nil {
			a = &allocator{name: s.Name}
			allocators[s.Name] = a
		}
		*recent = a
	}
	if a.options |= s.Options; s.Family != "" {
		a.family = s.Family
	}
	return a
}

// Declare adds options to an allocator before it is first used.
func Declare(s Spec) {
	mu.Lock()
	defer mu.Unlock()
	allocatorOf(&s)
}

// ticketFor starts the ticket of a block from a marked allocator or pool.
func ticketFor(s site.Site, spec *Spec) ticket {
	o := site.Intern(s)
	if o.InDependency && spec.Options&NoLeak == 0 {
		o = o.OutsideDependencies() // such blocks are allocated far from the mistake
	}
	return ticket{origin: o.From(spec.Name), bits: site.Use(o.Site) & typeMask}
}

// match returns a's record of the block r, preferring a live one.
func (a *allocator) match(r *Ref) (found *outside) {
	for _, addr := range [2]uintptr{r.addr, uintptr(r.bufferPointer())} {
		if addr == 0 {
			break
		}
		for k := range outsiders.starting(addr) {
			if o := k.of; k.addr == addr && o.allocator == a {
				if !o.live() && o.holder != nil || o.live() && (addr == r.addr || k.certain()) {
					return o
				}
				if found == nil && (addr == r.addr || k.certain()) {
					found = o
				}
			}
		}
	}
	return found
}

// issue enters a block in the books under a stamped ticket. If a has a record of
// that address, it is o.
func (a *allocator) issue(o *outside, t *ticket, r *Ref, options Options) *outside {
	switch {
	case o == nil:
		o = newOutside()
	case o.live() && !o.noLeak && !o.keys[0].certain():
		// It leaked, the collector took it, and its address has come round again.
		o.dropKey(0)
		o.dropKey(1)
		o = newOutside()
	case o.live():
		b := o.block()
		dropCovers(&b)
		leave(&b)
	default:
		o.wake()
	}
	o.uncover()

	if a.has(FreeUnseen) && options&NoLeak == 0 {
		options |= NoLeak
		if !a.toldUnseen {
			a.toldUnseen = true
			report.Notice("%s: leaks are not reported, because some of its frees cannot be seen", a.name)
		}
	}
	o.record, o.allocator, o.noLeak = record{}, a, options&NoLeak != 0
	o.growth = growth{}
	o.freeing.Store(0)
	o.setKeys(r)
	if a != pools && (base.Find(r.addr) != nil || kept.n+droppable.n > a.live) {
		o.coverInner()
	}
	l := &kept
	if o.noLeak {
		l, t.bits = &droppable, site.Ignore
	}
	// A handle's finalizer may be what frees it, so only plain buffers are kept alive.
	if o.noLeak || r.elem != nil || r.raw {
		o.keys[0].weaken()
		o.keys[1].weaken()
	}
	o.unlist()
	o.cost = 0
	l.push(o)
	b := o.bare()
	enroll(&b, t, familyMarked)
	if droppable.n > maxDroppable {
		droppable.oldest.forget()
	}
	return o
}

func (o *outside) setKeys(r *Ref) {
	o.size, o.handle = r.size, r.ptr == nil
	if o.trackKey(0, r.ptr, r.addr, r.size) && !r.indirect {
		o.owned = ownedBytes(r.buffer)
	}
	if p := r.bufferPointer(); p != nil {
		if o.size = sizeOf(r.buffer); o.trackKey(1, p, uintptr(p), o.size) {
			o.owned = ownedBytes(r.buffer)
		}
	} else if o.keys[1].extent > 0 {
		o.dropKey(1)
	}
}

// trackKey sets a key, and reports whether its memory is new to o.
func (o *outside) trackKey(i int, p unsafe.Pointer, addr uintptr, size int) (isNew bool) {
	k := &o.keys[i]
	if isNew = k.addr != addr || k.pointer() != p; isNew {
		o.setKey(i, p, addr, uintptr(size), p != nil && gort.HeapObject(p) != 0)
	} else {
		o.resizeKey(i, p, uintptr(size))
	}
	return isNew
}

// ownedBytes guesses how much of a buffer is its own. One whose capacity is a
// multiple of its length may have been cut from a run of equal buffers.
func ownedBytes(b []byte) int {
	if len(b) > 0 && cap(b)%len(b) == 0 {
		return len(b)
	}
	return cap(b)
}
