package ledger

import (
	"fmt"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/poison"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

// A Fault is a finding on its way out of a lock. Sources return faults; package heap reports them.
type Fault struct {
	finding.Finding
	// Blame is the id of the test to fail, for damage that was found in passing.
	// With 0 it is the test of the goroutine that found it.
	Blame uint32
	// Late is set if C made the fault earlier, so that the goroutine that found it is not to blame.
	Late bool
}

// FinalizerNote explains a free that the program's own flow does not show.
const FinalizerNote = "a finalizer or cleanup made the free; if the block was still in use, keep its owner alive with runtime.KeepAlive, or with a pointer to it"

// UnseenFreeNote is the Block.LeakNote of a block that C could have freed unseen.
const UnseenFreeNote = "C may own these blocks: frees by C code cannot be seen here; if C frees them, mark the line //dbgheap:ignore"

// Describe returns a finding about b, with all that its record tells.
func (l *Ledger) Describe(b *Block, kind finding.Kind) finding.Finding {
	o, use := site.ByID(b.Origin), b.Use()
	f := finding.Finding{
		Kind: kind, Blocks: 1, Bytes: int64(b.Size), Request: b.Request, Size: int64(b.Size),
		Type: typeName(use), Subtype: uint16(use >> 16),
		GoType: o.GoType, Allocator: o.Allocator, Stack: o.Stack.Lines(),
	}
	f.Alloc, f.Inside = o.Lines()
	if name, ok := l.subtypes.Load(f.Subtype); ok && b.Type() == site.Client {
		f.SubtypeName = name.(string)
	}
	if b.Droppable && use == site.Ignore {
		f.Type = "" // the user never asked for that type; it only keeps the totals right
	}
	if !b.Live() {
		freed := site.ByID(b.Freed)
		if f.Free = freed.Call(); b.Is(ByFinalizer) && !freed.FromC || freed.ByFinalizer {
			f.Notes = append(f.Notes, FinalizerNote)
		}
	}
	if id := b.OwnerID(); id != 0 {
		f.Tests = []string{l.Owners.ByID(id).Name}
	}
	return f
}

// Damaged returns the faults for damage to b, and marks it as reported. If b is
// being freed, at is the site.
func (l *Ledger) Damaged(b *Block, damage []poison.Damage, at *site.Origin) (faults []Fault) {
	for _, d := range damage {
		fault := Fault{Finding: d.AddTo(l.Describe(b, d.Kind)), Blame: b.OwnerID()}
		if at != nil {
			fault.Free, fault.Blame = at.Call(), 0
		}
		faults = append(faults, fault)
		b.Bits |= Reported
	}
	return faults
}

// Vet checks a free of p, which lies in b. It reports whether the block is to be
// freed, as it is after a mismatch.
func (l *Ledger) Vet(b *Block, p unsafe.Pointer, r *Release) (faults []Fault, ok bool) {
	switch {
	case uintptr(p) != b.Addr:
		return []Fault{l.InvalidFree(b, r.At, int64(uintptr(p))-int64(b.Addr))}, false
	case !b.Live():
		return []Fault{l.DoubleFree(b, r.At)}, false
	case b.Family() != r.Family:
		from := b.Family()
		note := fmt.Sprintf("it came from %s but went to %s; free it with %s", from.AllocCall(), r.Family.FreeCall(), from.FreeCall())
		return []Fault{l.MismatchedFree(b, r.At, note)}, true
	case r.Use != AnyUse && !b.freesAs(r.Use):
		return []Fault{l.MismatchedFree(b, r.At, fmt.Sprintf("it was freed as %s, subtype %d", typeName(r.Use), r.Use>>16))}, true
	}
	return nil, true
}

// freesAs is the CRT's comparison of type words. The program cannot know that
// a block of its own was made a CRT or an Ignore block.
func (r *Record) freesAs(use uint32) bool {
	own := r.Use()
	return own == use || own == site.Ignore || own == site.CRT && use == site.Normal
}

// InvalidFree is the fault of freeing a pointer at an offset into b.
func (l *Ledger) InvalidFree(b *Block, at *site.Origin, offset int64) Fault {
	return Fault{Finding: AsInvalidFree(l.Describe(b, finding.InvalidFree), b.Live(), at.Call(), offset)}
}

// AsInvalidFree completes the description of a block with a free at an offset into it.
func AsInvalidFree(f finding.Finding, live bool, free finding.Call, offset int64) finding.Finding {
	if live {
		f.Free = free
	} else {
		f.Again = free
	}
	f.Kind, f.Offset = finding.InvalidFree, offset
	f.Notes = append(f.Notes, fmt.Sprintf("the pointer is at offset %d of the block; free its first byte", offset))
	return f
}

// DoubleFree is the fault of freeing b again.
func (l *Ledger) DoubleFree(b *Block, at *site.Origin) Fault {
	f := l.Describe(b, finding.DoubleFree)
	f.Again = at.Call()
	return Fault{Finding: f}
}

// MismatchedFree is the fault of freeing b in the wrong way, which the note explains.
func (l *Ledger) MismatchedFree(b *Block, at *site.Origin, note string) Fault {
	f := l.Describe(b, finding.MismatchedFree)
	f.Free, f.Notes = at.Call(), append(f.Notes, note)
	return Fault{Finding: f}
}

// NeverAllocated is the usual note of an UnknownFree.
const NeverAllocated = "it was never allocated here, or was freed long ago"

// UnknownFree is the fault of freeing a pointer that is in no block.
func UnknownFree(free finding.Call, note string) Fault {
	return Fault{Finding: finding.Finding{Kind: finding.InvalidFree, Free: free, Notes: []string{note}}}
}

// Charge returns how much of a quarantine of that capacity a freed block takes up.
// No block counts for more than a quarter, so one large free does not flush out all the rest.
func Charge(size int, capacity int64) int64 {
	const maxCharge = 1 << 30
	return max(min(int64(size), capacity/4, maxCharge), MinCharge)
}

// MinCharge is the least that Charge returns.
const MinCharge = 16
