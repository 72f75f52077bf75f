package heap

import (
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

// A host is a Heap as the sources custom and pool see it.
type host struct{ h *Heap }

func (x host) Prepare(e ledger.Entry, size int, tellHook bool) ledger.Entry {
	if x.h.busy() {
		x.h.tick()
		if x.h.annotate(&e, true); tellHook {
			x.h.askToAllocate(&e, &ledger.Request{Size: size, Infallible: true}, nil) // too late to refuse
		}
	}
	return e
}

func (x host) Allow(e ledger.Entry, size int) bool {
	return !x.h.busy() || x.h.admit(&e, &ledger.Request{Size: size}, nil)
}

func (x host) Tick()                       { x.h.tick() }
func (x host) Raise(faults []ledger.Fault) { x.h.raise(faults) }
func (x host) Uncovered(b ledger.ID)       { x.h.Custom.ForgetInside(b) }

func (x host) Find(addr uintptr) (found ledger.Copy, ok bool) {
	if x.h.native.Holds(addr) {
		return x.h.native.Find(addr)
	}
	ok = x.visit(addr, func(b *ledger.Block) { found = b.Copy() })
	return found, ok
}

func (x host) visit(addr uintptr, visit func(*ledger.Block)) bool {
	return x.h.visitOwn(addr, visit) || x.h.Pools.Find(addr, visit)
}

func (x host) Mark(id ledger.ID, set, unset ledger.Bits) {
	if id.Native {
		x.h.native.Mark(id, set, unset)
		return
	}
	var marked ledger.Copy
	change := 0
	x.visit(id.Addr, func(b *ledger.Block) {
		if b.Request == id.Request && b.Live() {
			change, marked = b.Mark(set, unset), b.Copy()
		}
	})
	if change != 0 {
		account := x.h.Ledger.Lock()
		account.Count(marked.Type(), change, marked.Size)
		account.Unlock()
	}
}

func (x host) AllocGuarded(o *site.Origin, size, align int) unsafe.Pointer {
	e := ledger.NewEntry(o, ledger.FamilyMarked)
	return MustHave(x.h.alloc(&e, &ledger.Request{Size: size, Align: align, Family: ledger.FamilyMarked, Infallible: true}, nil), size)
}

func (x host) FreeGuarded(at *site.Origin, p unsafe.Pointer) {
	var out ledger.Outcome
	x.h.free(p, &ledger.Release{At: at, Family: ledger.FamilyMarked, Use: ledger.AnyUse}, &out)
	x.h.raise(x.h.conclude(p, &out))
}

func (x host) YieldToC(addr uintptr) (seen bool) {
	if x.h.fallback.InUse() {
		x.h.fallback.Forget(addr)
		return false
	}
	return true
}
