package heap

import (
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

// A ticket is what admit decides about a block to come.
type ticket struct {
	origin   *site.Origin
	owner    *Owner
	bits     uint32 // the block type, and perhaps settled
	replaces int    // the size of the block that Realloc will free
}

func (t *ticket) align(n int) {
	d := t.origin.Detail
	d.Align = n
	t.origin = t.origin.With(d)
}

// admit does all that comes before an allocation, and reports whether it may go
// ahead. It returns with the lock held. For Realloc, old is the block.
func admit(t *ticket, r *Request, old unsafe.Pointer) bool {
	t.bits = site.Use(t.origin.Site) & typeMask
	approved := !attention.Load() || admitSlowly(t, r, old)
	mu.Lock()
	if !approved {
		return false
	}
	stamp(t, old == nil)
	if plan := t.owner.plan; plan != nil && !r.Infallible && plan.refuses(t.origin) {
		return false
	}
	return settings.Limit == 0 || int64(r.Size-t.replaces) <= settings.Limit-books.InUse-books.Sizes[site.Free]
}

// stamp finishes a ticket under the lock.
func stamp(t *ticket, fresh bool) {
	if books.Request+1 == breakAlloc {
		stop()
	}
	if flags&AllocMem == 0 && t.bits != site.CRT && fresh {
		t.bits = site.Ignore
	}
	t.owner = nobody
	if openOwners > 0 {
		t.owner = currentOwner()
	}
}

func admitSlowly(t *ticket, r *Request, old unsafe.Pointer) bool {
	countCall()
	annotate(t)

	mu.Lock()
	if books.Request+1 == breakAlloc {
		stop()
	}
	hook, request := allocHook, books.Request+1
	mu.Unlock()
	if hook == nil {
		return true
	}
	c := Call{Op: OpAlloc, Pointer: old, Size: r.Size, Use: site.Use(t.origin.Site), Request: request, CanFail: !r.Infallible}
	if old != nil {
		c.Op = OpRealloc
	}
	c.File, c.Line = site.Position(t.origin.Site)
	return hook(c)
}

// annotate adds to a ticket what only the stack can tell.
func annotate(t *ticket) {
	if settings.Stack > 0 {
		d := t.origin.Detail
		d.Stack = site.Capture(int(settings.Stack))
		t.origin = t.origin.With(d)
	}
	if underOnce() {
		switch t.bits {
		case site.Normal:
			t.bits = site.CRT
		case site.Client:
			t.bits |= settled
		}
	}
}

// admitFree reports whether a free may go ahead.
func admitFree(at *site.Origin, p unsafe.Pointer, r Release) bool {
	countCall()
	mu.Lock()
	hook := allocHook
	var b block
	known := hook != nil && find(&b, uintptr(p))
	c := Call{Op: OpFree, Pointer: p, Use: r.Use, CanFail: true}
	if known {
		c.Use = b.use()
	}
	mu.Unlock()
	c.File, c.Line = site.Position(at.Site)
	return !known || hook(c)
}
