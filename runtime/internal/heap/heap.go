// Package heap is the guarded heap, and the books of every block that dbgheap knows.
//
// # Structures
//
//	record      24 bytes of numbers about one block: request, origins, type, owner.
//	slab block  a slot of the base heap: [8 guard bytes][data][8 or more guard bytes].
//	            Its record is in the span's metadata, where no stray write can reach.
//	outside     a block whose memory is not ours: a Go object that holds pointers, a
//	            real malloc block, or a block of the user's own allocator or pool.
//	            Its record is on the Go heap, found through an address index.
//	quarantine  a queue of freed slab blocks, filled with 0xDD.
//	books       running totals, so that a checkpoint is a copy.
//	Owner       the test that a block belongs to.
//
// # Allocating
//
//  1. The site is interned: one probe of a lock-free cache.
//  2. If anything unusual is on (a hook, periodic checks, stacks), admit sees to
//     it before the lock is taken. One atomic load rules all of it out.
//  3. Under the lock: take a slot and a request number, write the record, the
//     guards and the 0xCD fill.
//
// # Freeing
//
//  1. The page map and a multiplication give the slot, and so the record.
//  2. The record shows a double, invalid or mismatched free; the guards show an
//     overrun or underrun.
//  3. The block is filled with 0xDD and queued. The oldest blocks leave the queue;
//     a changed byte in one is a write after free.
//
// Neither path makes a cgo call, walks a stack, uses a Go map or allocates on the
// Go heap: each of those costs about as much as the whole path does.
//
// One lock covers everything. Request numbers and the high-water mark are global,
// so finer locks would still pass a cache line between cores on every call. User
// code never runs under the lock: faults are queued, and unlock delivers them.
package heap

import (
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
	"github.com/dbgheap/dbgheap/runtime/internal/spin"
)

var (
	mu       spin.Lock
	slabs    = base.Heap{MetaSize: unsafe.Sizeof(record{}), Skew: base.Align - guardSize}
	settings = report.Settings
)

// A Family is a set of calls that may free each other's blocks.
type Family uint8

// The families.
const (
	FamilyMalloc Family = iota
	FamilyC
	FamilyNew
	familyMarked // the user's own allocators and pools
)

// AnyUse is the type word that matches every block.
const AnyUse = ^uint32(0)

// A Request asks for a block.
type Request struct {
	Size       int
	Align      int // 0 for the default
	Family     Family
	Zero       bool
	Infallible bool // the caller cannot pass a failure on, so FailEach spares it
}

// A Release asks for a free.
type Release struct {
	Family Family
	Use    uint32 // the type word that the block must have
	FromC  bool
}

// Alloc returns a new block, or nil.
func Alloc(s site.Site, r Request) unsafe.Pointer {
	return alloc(site.Intern(s), &r)
}

func alloc(o *site.Origin, r *Request) unsafe.Pointer {
	if r.Align <= base.Align {
		if p := TryAlloc(o, r.Size, r.Family); p != nil {
			if r.Zero {
				clear(unsafe.Slice((*byte)(p), r.Size))
			}
			return p
		}
	}
	t := ticket{origin: o}
	var b block
	if admit(&t, r, nil) {
		create(&b, &t, r)
	}
	unlock()
	return b.data
}

// Free frees the block at p. It reports false, and does nothing, if p is for the
// real free to deal with.
func Free(s site.Site, p unsafe.Pointer, r Release) (ours bool) {
	at := site.Intern(s)
	if r.FromC {
		at = at.With(site.Detail{FromC: true})
	}
	if r.Use == AnyUse && TryFree(at, p, r.Family) {
		return true
	}
	if attention.Load() && !admitFree(at, p, r) || p == nil {
		return true
	}
	mu.Lock()
	var b block
	verdict := claim(&b, p, at, r)
	if verdict == claimed {
		retire(&b, at)
	}
	unlock()
	return verdict != foreign
}

// Realloc moves the block at p to a new one. It returns nil if that cannot be had
// or p is bad, and false if p is for the real realloc to deal with.
func Realloc(s site.Site, p unsafe.Pointer, r Request) (moved unsafe.Pointer, ours bool) {
	release := Release{Family: r.Family, Use: AnyUse}
	switch {
	case p == nil:
		return Alloc(s, r), true
	case r.Size == 0:
		return nil, Free(s, p, release)
	}

	s = site.Resolve(s)
	at := site.Intern(s)
	mu.Lock()
	var old, b block
	if verdict := claim(&old, p, at, release); verdict != claimed {
		unlock()
		return nil, verdict != foreign
	}
	request, use, size := old.request, old.use(), old.size
	release.Family = old.family() // a mismatch is reported once
	unlock()

	t := ticket{origin: site.Intern(site.Typed(s, use)), replaces: size}
	if site.Use(s) == site.Ignore {
		t.origin = at
	}
	// A hook or another goroutine may have freed the block meanwhile.
	if admit(&t, &r, p) && claim(&old, p, at, release) == claimed && old.request == request {
		peak := books.HighWater
		if create(&b, &t, &r); b.data != nil {
			copy(b.bytes(), old.bytes())
			b.bits |= old.bits & settled
			retire(&old, at)
			// As in the CRT, the two blocks count as one that changed size.
			books.HighWater = max(peak, books.InUse)
			books.Total -= int64(size)
		}
	}
	unlock()
	return b.data, true
}

// Size returns the requested size of the live block that starts at p, or -1.
func Size(p unsafe.Pointer) int {
	if attention.Load() {
		countCall()
	}
	mu.Lock()
	defer mu.Unlock()
	var b block
	if find(&b, uintptr(p)) && b.live() && b.data == p {
		return b.size
	}
	return -1
}
