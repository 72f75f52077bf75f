package heap

import (
	"math/bits"
	"sync/atomic"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

// issued counts the blocks of marked allocators. It tells a block that was
// issued during a call, by a nested one, from an older block at that address.
var issued atomic.Int64

// An AllocCall is a call to a marked allocator that is under way.
type AllocCall struct {
	spec   Spec
	site   site.Site
	issued int64
	asked  bool // Refused has consulted the hook
}

// BeginAlloc starts a call.
func BeginAlloc(spec Spec, s site.Site) AllocCall {
	return AllocCall{spec: spec, site: s, issued: issued.Load()}
}

// Refused reports whether a call that is able to fail should do so.
func (c *AllocCall) Refused(size int) bool {
	c.asked = true
	t := ticketFor(c.site, &c.spec)
	ok := admit(&t, &Request{Size: max(size, 0)}, nil)
	unlock()
	return !ok
}

// Allocated enters the call's result in the books. The size is the one that was
// asked for, or -1.
func (c *AllocCall) Allocated(r Ref, size int) { c.allocated(&r, size, false) }

func (c *AllocCall) allocated(r *Ref, size int, shadowed bool) {
	if r.addr == 0 {
		return
	}
	if r.raw {
		r.size = max(size, 0)
	}
	t := ticketFor(c.site, &c.spec)
	switch {
	case !attention.Load():
	case c.asked || shadowed:
		annotate(&t)
	default:
		admitSlowly(&t, &Request{Size: r.size, Infallible: true}, nil) // too late to refuse
	}

	mu.Lock()
	stamp(&t, true)
	a := allocatorOf(&c.spec)
	a.cgoCalls++
	o := a.match(r)
	switch {
	case size == 0 && r.emptySlice():
		a.noteEmpty(o, r.addr)
	case o != nil && o.live() && o.issue > c.issued:
		o.origin = t.origin.ID // a nested call issued it
	default:
		if o != nil && o.live() && o.handle {
			a.options |= AllocUnseen // two instances number their handles alike
		}
		o = a.issue(o, &t, r, c.spec.Options)
		o.issue = issued.Add(1)
		if shadowed {
			b := o.block()
			withdraw(&b)
			books.Total -= int64(b.size)
			b.bits |= covered
		}
	}
	unlock()
}

func (a *allocator) noteEmpty(o *outside, addr uintptr) {
	if o != nil && !o.live() {
		o.forget()
	}
	if a.empties == nil || len(a.empties) >= maxDroppable {
		a.empties = map[uintptr]int{}
	}
	a.empties[addr]++
}

// shadows maps a guarded block to the allocator's own block, which it stands in for.
var shadows = map[unsafe.Pointer]shadow{}

type shadow struct {
	of       *allocator
	original []byte
}

// Guarded is Allocated for the guard option. It returns a guarded copy of b, with
// the same length, contents and alignment.
func (c *AllocCall) Guarded(b []byte, size int) []byte {
	r := BytesRef(b)
	mu.Lock()
	a := allocatorOf(&c.spec)
	freeUnseen, nested := a.has(FreeUnseen), shadows[r.ptr].of == a
	mu.Unlock()
	if nested {
		return b
	}
	if r.addr == 0 || size == 0 && len(b) == 0 || freeUnseen {
		c.Allocated(r, size)
		return b
	}
	c.allocated(&r, size, true)

	const maxKeptAlign = 4096
	n := cap(b)
	if n >= 2*len(b) && len(b) > 0 {
		n = len(b) // the rest is likely an arena's, and not this block's
	}
	if c.spec.Options&NoLeak != 0 {
		c.site = c.site.Ignore()
	}
	align := max(int(1)<<bits.TrailingZeros64(uint64(r.addr|maxKeptAlign)), base.Align)
	p := alloc(ticketFor(c.site, &c.spec).origin, &Request{Size: n, Align: align, Family: familyMarked, Infallible: true})
	guarded := unsafe.Slice((*byte)(MustHave(p, n)), n)
	copy(guarded, b[:n])
	mu.Lock()
	shadows[p] = shadow{a, b[:n]}
	if o := a.match(&r); o != nil {
		o.shadow = p
	}
	mu.Unlock()
	return guarded[:len(b)]
}
