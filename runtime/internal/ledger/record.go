// Package ledger keeps what all sources of blocks have in common: request numbers,
// totals, the tests that own blocks, and the flags.
//
// A source is a package that hands out or tracks one kind of block. It keeps a
// [Record] for each, and tells an [Account] of each allocation and free. Gates,
// dumps and profiles see a source only through the interface [Source].
package ledger

import "github.com/dbgheap/dbgheap/runtime/internal/site"

// A Record is the numbers about one block. It holds no pointer, so it can lie off
// the Go heap. It stays as it is after a free, so that a late double free still
// names all its lines. C has the same struct, in cbridge/heap.h.
type Record struct {
	Request int64  // 0 if there never was a block
	Origin  uint32 // the id of the site of the allocation
	Freed   uint32 // the id of the site of the free; 0 while the block is live
	Slack   uint32 // for package slab
	Bits    Bits
}

// Bits holds, from the lowest up: the block type, the Family, the flags below, and the owner's id.
type Bits uint32

const (
	typeMask    = 7
	familyShift = 3
	familyMask  = 3 << familyShift
)

// The flags of a block.
const (
	Reported    Bits = 1 << (iota + 5) // its damage has been reported
	Exempt                             // no gate is to report it as a leak, or one has
	Covered                            // a marked allocator's block stands for it in the totals
	Placed                             // its data is not at the start of its slot
	Paged                              // a guard page follows it
	Delayed                            // freed under DelayFreeMem, and kept for good
	Sparse                             // freed, and its inner pages given back
	Released                           // freed, and out of quarantine
	ByFinalizer                        // freed by a finalizer or a cleanup

	ownerShift = iota + 5
)

// MaxOwners bounds the ids of owners.
const MaxOwners = 1 << (32 - ownerShift)

// A Family is a set of calls that may free each other's blocks.
type Family uint8

// The families.
const (
	FamilyMalloc Family = iota // dbgheap.Malloc
	FamilyC                    // C.malloc
	FamilyNew                  // dbgheap.New
	FamilyMarked               // the user's own allocators and pools
)

// AllocCall names the call that makes f's blocks.
func (f Family) AllocCall() string {
	return [...]string{"dbgheap.Malloc", "C.malloc", "dbgheap.New", "a marked allocator"}[f]
}

// FreeCall names the call that frees f's blocks.
func (f Family) FreeCall() string {
	return [...]string{"dbgheap.Free", "C.free", "dbgheap.Delete", "that allocator's free"}[f]
}

// Live reports whether the block has not been freed.
func (r *Record) Live() bool { return r.Freed == 0 }

// Is reports whether the block has any of the flags.
func (r *Record) Is(flags Bits) bool { return r.Bits&flags != 0 }

// Type returns the block type: one of site.Normal and its kin.
func (r *Record) Type() uint32 { return uint32(r.Bits & typeMask) }

// SetType changes the block type. The caller sees to the totals.
func (r *Record) SetType(t uint32) { r.Bits = r.Bits&^typeMask | Bits(t) }

// Family returns the block's family.
func (r *Record) Family() Family { return Family(r.Bits & familyMask >> familyShift) }

// OwnerID returns the id of the test that owns the block, or 0.
func (r *Record) OwnerID() uint32 { return uint32(r.Bits >> ownerShift) }

// SetOwner sets the owner of a record that has none.
func (r *Record) SetOwner(id uint32) { r.Bits |= Bits(id) << ownerShift }

// Mark sets and clears flags. It returns how many more blocks the totals should count for that: -1, 0 or 1.
func (r *Record) Mark(set, unset Bits) (change int) {
	if r.Is(Covered) {
		change++
	}
	if r.Bits = r.Bits&^unset | set; r.Is(Covered) {
		change--
	}
	return change
}

// Use returns the type word. The subtype is the same for a whole origin.
func (r *Record) Use() uint32 {
	if t := r.Type(); t != site.Client && t != site.CRT {
		return t
	}
	return r.Type() | site.Use(site.ByID(r.Origin).Site)&^0xFFFF
}

// An Entry is what is decided about a block before it is made.
type Entry struct {
	Origin   *site.Origin
	Bits     Bits // the block type, the family, and perhaps Exempt
	Replaces int  // the size of the block that Realloc will free
}

// NewEntry returns the entry of a block that has the type of its origin.
func NewEntry(o *site.Origin, f Family) Entry {
	return Entry{Origin: o, Bits: Bits(site.Use(o.Site)&typeMask) | Bits(f)<<familyShift}
}

// Type returns the block type.
func (e *Entry) Type() uint32 { return uint32(e.Bits & typeMask) }

// SetType changes the block type.
func (e *Entry) SetType(t uint32) { e.Bits = e.Bits&^typeMask | Bits(t) }

// A Request says what memory a block needs.
type Request struct {
	Size       int
	Align      int // 0 for the default
	Family     Family
	Zero       bool
	Infallible bool // the caller cannot pass a failure on, so FailEach spares it
}

// AnyUse is the type word that matches every block.
const AnyUse = ^uint32(0)

// A Release asks for a free.
type Release struct {
	At       *site.Origin
	Use      uint32 // the type word that the block must have
	Family   Family
	Poisoned bool // C has made the free, and filled the block then
}

// IsUsualFor reports whether a free of the block's first byte needs no closer look at its record.
func (r *Release) IsUsualFor(b *Record) bool {
	return b.Request != 0 && b.Freed == 0 && b.Bits&(familyMask|Covered) == Bits(r.Family)<<familyShift && r.Use == AnyUse
}

// TypeNames are the block types as reports spell them.
var TypeNames = [site.NumTypes]string{"free", "normal", "crt", "ignore", "client"}

func typeName(use uint32) string {
	if t := use & 0xFFFF; t < site.NumTypes {
		return TypeNames[t]
	}
	return "unknown"
}
