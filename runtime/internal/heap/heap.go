// Package heap is the front of the debug heap. It decides which source a call is
// for, does what must come before it, and reports the faults that come back.
//
//	guarded    Go's blocks, off the Go heap: Malloc, C.malloc, and New without pointers
//	object     values from New that hold Go pointers
//	fallback   C.malloc's blocks, where C's frees cannot be seen
//	native     the blocks that C allocates
//	custom     the blocks of marked allocators
//	pool       the objects of checked pools
//
// Each source has its own state and lock, and they share only the ledger. A source
// returns its faults as values, so no report is written, and no user code runs,
// under a lock.
//
// All that is rare (hooks, periodic checks, limits, stacks, the notes that C has
// left) is in admit.go, behind the one test [Heap.busy].
package heap

import (
	"sync/atomic"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/config"
	"github.com/dbgheap/dbgheap/runtime/internal/custom"
	"github.com/dbgheap/dbgheap/runtime/internal/fallback"
	"github.com/dbgheap/dbgheap/runtime/internal/gort"
	"github.com/dbgheap/dbgheap/runtime/internal/guarded"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/native"
	"github.com/dbgheap/dbgheap/runtime/internal/object"
	"github.com/dbgheap/dbgheap/runtime/internal/pool"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

// Process is the heap of this process.
var Process = New(report.Settings)

// A Heap is a set of sources over one ledger.
type Heap struct {
	Ledger *ledger.Ledger
	Custom *custom.Source
	Pools  *pool.Source

	settings config.Config
	guarded  *guarded.Source
	objects  *object.Source
	fallback *fallback.Source
	native   *native.Source
	sources  []ledger.Source // those whose blocks are in the ledger

	control
	gates     atomic.Int32 // that are open
	unclaimed atomic.Bool  // a fault under a gate had no test to fail
}

// New returns an empty heap.
func New(settings config.Config) *Heap {
	l := ledger.New(flagsOf(settings))
	h := &Heap{
		Ledger: l, settings: settings,
		guarded:  guarded.New(l, settings.Quarantine),
		objects:  object.NewSource(l, settings.Quarantine),
		fallback: fallback.New(l, settings.Quarantine),
		native:   native.New(l, settings),
	}
	h.Custom, h.Pools = custom.New(l, host{h}, settings.Quarantine), pool.New(l, host{h})
	h.sources = []ledger.Source{h.guarded, h.objects, h.fallback, h.Custom, h.Pools}
	if settings.Pages {
		h.guarded.UseGuardPages(settings.MaxPaged(), report.OpenPageJournal())
	}
	h.startControl()
	return h
}

// Alloc returns a new block, or nil.
func (h *Heap) Alloc(s site.Site, r ledger.Request) unsafe.Pointer {
	if unrace.Enabled {
		defer unrace.Hide().Restore()
	}
	e := ledger.NewEntry(site.Intern(s), r.Family)
	if h.busy() || h.fallback.InUse() {
		return h.alloc(&e, &r, nil)
	}
	return h.guarded.Alloc(&e, &r) // as alloc would, but with one call less
}

// alloc admits an allocation, and gives it to its source. For Realloc, old is the block.
func (h *Heap) alloc(e *ledger.Entry, r *ledger.Request, old unsafe.Pointer) unsafe.Pointer {
	if h.busy() && !h.admit(e, r, old) {
		return nil
	}
	if r.Family == ledger.FamilyC && h.fallback.InUse() {
		return h.fallback.Alloc(e, r)
	}
	return h.guarded.Alloc(e, r)
}

// MustHave returns p, or panics if the allocation that gave it failed.
func MustHave(p unsafe.Pointer, size int) unsafe.Pointer {
	if p == nil {
		outOfMemory(size)
	}
	return p
}

func outOfMemory(size int) {
	panic("dbgheap: out of memory: " + finding.Count(size, "byte") +
		" for a call that cannot fail were refused by the system, by DBGHEAP's limit or by the allocation hook")
}

// Free frees the block at p, which must have the type word use. It reports false,
// and does nothing, if p is for C's free to deal with.
func (h *Heap) Free(s site.Site, p unsafe.Pointer, family ledger.Family, use uint32) (ours bool) {
	if unrace.Enabled {
		defer unrace.Hide().Restore()
	}
	r := ledger.Release{At: site.Intern(s), Family: family, Use: use}
	if h.busy() && !h.admitFree(p, &r) {
		return true
	}
	var out ledger.Outcome
	if span := base.Find(uintptr(p)); span != nil {
		h.guarded.Free(span, p, &r, &out) // as free would, but with one call less
	} else if p != nil && !h.free(p, &r, &out) {
		return false
	}
	if out.Uncovered != 0 || out.Faults != nil {
		h.raise(h.conclude(p, &out))
	}
	return true
}

// free gives a free to the source that has the block. The caller then calls conclude.
func (h *Heap) free(p unsafe.Pointer, r *ledger.Release, out *ledger.Outcome) (ours bool) {
	if span := base.Find(uintptr(p)); span != nil {
		h.guarded.Free(span, p, r, out)
		return true
	}
	if _, found := h.objects.Free(p, r, out); found || h.fallback.Free(p, r, out) {
		return true
	}
	out.Faults = h.judgeStranger(p, r)
	return out.Faults != nil
}

// conclude forgets what was cut from the block that has been freed at p, and returns the free's faults.
func (h *Heap) conclude(p unsafe.Pointer, out *ledger.Outcome) []ledger.Fault {
	if out.Uncovered != 0 {
		h.Custom.ForgetInside(ledger.ID{Addr: uintptr(p), Request: out.Uncovered})
	}
	return out.Faults
}

// judgeStranger returns the fault of freeing a pointer that Go did not get from
// this heap. There is none if it may be C's own.
func (h *Heap) judgeStranger(p unsafe.Pointer, r *ledger.Release) []ledger.Fault {
	if faults := h.Custom.Misfreed(p, r); faults != nil {
		return faults
	}
	note := ledger.NeverAllocated
	switch {
	case gort.HeapObject(p) != 0:
		note = "it points into the Go heap: it came from make or new, or append has moved it"
	case r.Family == ledger.FamilyC:
		return nil
	case h.native.Holds(uintptr(p)):
		note = "C allocated it; free it with C.free"
	}
	return []ledger.Fault{ledger.UnknownFree(r.At.Call(), note)}
}

// Realloc moves the block at p to a new one. It returns nil if that cannot be had
// or p is bad, and false if p is for C's realloc to deal with.
func (h *Heap) Realloc(s site.Site, p unsafe.Pointer, r ledger.Request) (moved unsafe.Pointer, ours bool) {
	switch {
	case p == nil:
		return h.Alloc(s, r), true
	case r.Size == 0:
		return nil, h.Free(s, p, r.Family, ledger.AnyUse)
	}
	if unrace.Enabled {
		defer unrace.Hide().Restore()
	}
	h.readNotes()
	s = site.Resolve(s)
	release := ledger.Release{At: site.Intern(s), Family: r.Family, Use: ledger.AnyUse}
	old, ok, faults := h.vet(p, &release)
	if h.raise(faults); !ok {
		return nil, faults != nil
	}

	e := ledger.NewEntry(release.At, r.Family)
	if site.Use(s) != site.Ignore {
		e = ledger.NewEntry(site.Intern(site.Typed(s, old.Use())), r.Family)
	}
	e.Bits |= old.Bits & ledger.Exempt
	e.Replaces = old.Size // as in the CRT, the two count as one block that changed size
	if moved = h.alloc(&e, &r, p); moved == nil {
		return nil, true
	}
	// A hook or another goroutine may have freed the block meanwhile. The free below says so.
	if now, _ := h.findOwn(uintptr(p)); now.ID() == old.ID() && now.Live() {
		copy(unsafe.Slice((*byte)(moved), r.Size), unsafe.Slice((*byte)(p), old.Size))
	}
	release.Family = old.Family() // a mismatch is reported once
	var out ledger.Outcome
	h.free(p, &release, &out)
	h.raise(h.conclude(p, &out))
	return moved, true
}

// vet returns the live block at p, if it may be freed.
func (h *Heap) vet(p unsafe.Pointer, r *ledger.Release) (b ledger.Copy, ok bool, faults []ledger.Fault) {
	h.fallback.Owns(p) // which forgets a block that C has freed
	b, found := h.findOwn(uintptr(p))
	switch {
	case found && (b.Addr == uintptr(p) || !h.fallback.InUse() || b.Family() != ledger.FamilyC):
		faults, ok = h.Ledger.Vet(b.Block(), p, r)
	case base.Find(uintptr(p)) != nil:
		faults = []ledger.Fault{ledger.UnknownFree(r.At.Call(), ledger.NeverAllocated)}
	default:
		faults = h.judgeStranger(p, r)
	}
	return b, ok, faults
}

// visitOwn visits the block that holds addr, of those that Go got from this heap.
func (h *Heap) visitOwn(addr uintptr, visit func(*ledger.Block)) bool {
	return h.guarded.Find(addr, visit) || h.objects.Find(addr, visit) || h.fallback.Find(addr, visit)
}

func (h *Heap) findOwn(addr uintptr) (found ledger.Copy, ok bool) {
	ok = h.visitOwn(addr, func(b *ledger.Block) { found = b.Copy() })
	return found, ok
}

// Size returns the requested size of the live block that starts at p, or -1.
func (h *Heap) Size(p unsafe.Pointer) int {
	if unrace.Enabled {
		defer unrace.Hide().Restore()
	}
	h.tick()
	if b, ok := h.findOwn(uintptr(p)); ok && b.Live() && b.Addr == uintptr(p) {
		return b.Size
	}
	return -1
}
