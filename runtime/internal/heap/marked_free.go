package heap

import (
	"runtime"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

// A FreeCall is a call to a marked free or realloc that is under way.
type FreeCall struct {
	// Skip is set if the call is a fault. It has been reported, and running the
	// allocator's code would only corrupt its state.
	Skip bool

	at      *site.Origin
	ref     Ref
	record  *outside // the block, if this call is the one that frees it
	kin     *outside // or a block that a nested call should free
	request int64

	shadow   unsafe.Pointer
	original []byte
}

// BeginFree checks a free and takes the block off the books.
func BeginFree(spec Spec, s site.Site, r Ref) (c FreeCall) {
	c.at, c.ref = site.Intern(s), r
	c.begin(&spec, spec.Options&Hold != 0)
	if c.shadow != nil {
		c.freeShadow()
	}
	return c
}

// BeginRealloc is BeginFree for a call that may yet fail and keep the block.
func BeginRealloc(spec Spec, s site.Site, r Ref) FreeCall {
	c := FreeCall{at: site.Intern(s), ref: r}
	c.begin(&spec, false)
	return c
}

func (c *FreeCall) begin(spec *Spec, holding bool) {
	if attention.Load() {
		countCall()
	}
	if c.ref.addr == 0 {
		return
	}
	mu.Lock()
	a := allocatorOf(spec)
	if a.has(Guard) {
		c.unshadow(a)
	}
	if !c.Skip {
		if o := c.claim(a); o != nil {
			c.record, c.request = o, o.request
			o.retireMarked(c.at, &c.ref, holding)
		}
	}
	a.cgoCalls++
	unlock()
}

// unshadow swaps a guarded block for the allocator's own.
func (c *FreeCall) unshadow(a *allocator) {
	var b block
	if !find(&b, c.ref.addr) || b.family() != familyMarked || b.live() && shadows[b.data].of != a {
		return
	}
	if c.Skip = claim(&b, c.ref.ptr, c.at, Release{Family: familyMarked, Use: AnyUse}) != claimed; c.Skip {
		return
	}
	whole := shadows[b.data].original
	copy(whole, b.bytes())
	c.shadow, c.original = b.data, whole[:min(len(c.ref.buffer), len(whole)):cap(whole)]
	c.ref = BytesRef(whole)
}

func (c *FreeCall) freeShadow() {
	mu.Lock()
	var b block
	if claim(&b, c.shadow, c.at, Release{Family: familyMarked, Use: AnyUse}) == claimed {
		retire(&b, c.at)
	}
	delete(shadows, c.shadow)
	c.shadow = nil
	unlock()
}

// Original returns the block that the allocator itself gave for b.
func (c *FreeCall) Original(b []byte) []byte {
	if c.original != nil {
		return c.original
	}
	return b
}

// claim returns a's live record of the block. If there is none it looks for a fault.
func (c *FreeCall) claim(a *allocator) *outside {
	r := &c.ref
	if r.emptySlice() && a.empties[r.addr] > 0 {
		if a.empties[r.addr]--; a.empties[r.addr] == 0 {
			delete(a.empties, r.addr)
		}
		return nil
	}
	own := a.match(r)
	switch {
	case own == nil:
	case own.live() && (!own.noLeak || own.certainly(r)):
		return own
	case !own.live() && own.freeing.Load() != 0:
		return nil // a nested call of the same allocator
	}

	// The newest block at that address says whose it is now.
	var exact, around block
	if !own.isHandle() && r.ptr != nil {
		exact, around = liveAt(a, r.addr)
	}
	if own != nil {
		if !own.live() && own.certainly(r) && own.freedLast() && (exact.record == nil || exact.request < own.request) {
			b := own.block()
			doubleFree(&b, c.at)
			c.Skip = true
			return nil
		}
		own.forget()
	}
	switch other := exact.ext; {
	case exact.record == nil && around.record != nil:
		invalidFree(&around, c.at, int64(r.addr-around.ext.dataKey().addr))
		c.Skip = true
	case exact.record == nil:
		a.excuseGrowth(r, nil)
	case other != nil && other.allocator != nil && other.allocator.isKin(a):
		c.kin, c.request = other, other.request
	case a.has(NoLeak|AllocUnseen) || other != nil && other.noLeak:
		// Pools take in buffers from anywhere.
	default:
		c.mismatch(a, &exact)
	}
	return nil
}

func (o *outside) isHandle() bool { return o != nil && o.handle }

// certainly reports whether the key by which r matched o is still good.
func (o *outside) certainly(r *Ref) bool {
	return o.keys[0].addr != r.addr || o.keys[0].certain()
}

// freedLast reports whether the allocator cannot have issued o's address again
// without that being seen. A C library can, in any other cgo call.
func (o *outside) freedLast() bool {
	a := o.allocator
	return o.holder != nil || !a.has(AllocUnseen) && (!a.has(InC) || o.cgoCalls == runtime.NumCgoCall()-a.cgoCalls)
}

// liveAt returns the newest live block that starts at addr, and a block of a
// that holds addr further in.
func liveAt(a *allocator, addr uintptr) (exact, around block) {
	if !find(&exact, addr) || !exact.live() || uintptr(exact.data) != addr || exact.ext != nil && !stillOurs(&exact, exact.data) {
		exact = block{}
	}
	for k := range outsiders.holding(addr) {
		switch o := k.of; {
		case o.allocator == nil || o.handle || !o.live() || !k.certain():
		case k.addr == addr && (exact.record == nil || o.request > exact.request):
			exact = o.block()
		case k.addr != addr && o.allocator == a:
			around = o.block()
		}
	}
	return exact, around
}

// mismatch reports a block of another allocator, and lets go of it so that it is
// not a leak as well.
func (c *FreeCall) mismatch(a *allocator, b *block) {
	c.Skip = true
	from := site.ByID(b.origin).Allocator
	if from == "" {
		from = allocCalls[b.family()]
	}
	mismatchedFree(b, c.at, "it came from %s but went to %s", from, a.name)
	if b.family() != familyMarked {
		retire(b, c.at)
		return
	}
	for ; b.record != nil; b = &b.ext.inner {
		if b.bits |= settled; b.ext == nil {
			break
		}
	}
}

// giveBack takes o off the books, because its allocator or pool has it again.
func (o *outside) giveBack() {
	b := o.bare()
	o.passExcuse()
	dropCovers(&b)
	leave(&b)
}

// retireMarked takes o off the books. Unless it is to be held, the allocator's
// own code runs next.
func (o *outside) retireMarked(at *site.Origin, r *Ref, holding bool) {
	o.giveBack()
	o.freed, o.shadow = at.ID, nil
	o.bits &^= covered
	if o.keys[0].addr != r.addr || r.indirect || !o.keys[0].certain() {
		size := o.size
		if r.raw {
			r.size = size
		}
		o.setKeys(r)
		o.size = min(o.size, size)
	}
	if o.allocator.has(InC) {
		o.cgoCalls = runtime.NumCgoCall() - o.allocator.cgoCalls
	}
	o.freeing.Store(o.request)
	if !holding {
		o.uncover()
	}
	cost := int64(minCharge)
	if o.noLeak || r.elem != nil {
		o.keys[0].weaken()
		o.keys[1].weaken()
	} else if o.keys[0].onGoHeap {
		cost = charge(o.size)
	}
	o.rest(cost)
}

// Done says that the allocator's own code has freed the block.
func (c *FreeCall) Done() {
	if c.record != nil {
		c.record.freeing.CompareAndSwap(c.request, 0)
	}
	if c.shadow != nil {
		c.freeShadow()
	}
	if c.kin != nil {
		mu.Lock()
		if o := c.kin; o.request == c.request && o.live() && o.list != nil {
			o.retireMarked(c.at, &c.ref, false)
			o.freeing.Store(0)
		}
		unlock()
	}
}

// Resized ends a realloc that has returned r, and reports whether it succeeded.
func (c *FreeCall) Resized(r Ref, size int) bool {
	if r.addr == 0 && size > 0 {
		c.Failed()
		return false
	}
	c.Done()
	return true
}

// Failed says that a realloc has failed and kept the block.
func (c *FreeCall) Failed() {
	o := c.record
	if o == nil {
		return
	}
	mu.Lock()
	defer mu.Unlock()
	if !o.freeing.CompareAndSwap(c.request, 0) || o.request != c.request || o.list == nil {
		return
	}
	o.freed = 0
	o.coverInner()
	b := o.block()
	if c.shadow == nil {
		enter(&b)
	} else {
		o.bits |= covered
	}
	o.unlist()
	if o.cost = 0; o.noLeak {
		droppable.insert(o)
	} else {
		kept.insert(o)
		o.owner().blocks++
	}
}
