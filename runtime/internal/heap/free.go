package heap

import (
	"fmt"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/gort"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

type verdict int

const (
	claimed  verdict = iota // a live block, to be freed
	rejected                // a fault, now queued
	foreign                 // C's own memory
)

var (
	allocCalls = [...]string{"dbgheap.Malloc", "C.malloc", "dbgheap.New", "a marked allocator"}
	freeCalls  = [...]string{"dbgheap.Free", "C.free", "dbgheap.Delete", "that allocator's free"}
)

// claim sets b to the block at p and checks that it may be freed.
func claim(b *block, p unsafe.Pointer, at *site.Origin, r Release) verdict {
	if !find(b, uintptr(p)) || b.ext != nil && !stillOurs(b, p) {
		return claimUnknown(p, at, r)
	}
	switch {
	case b.data != p:
		invalidFree(b, at, int64(uintptr(p))-int64(uintptr(b.data)))
		return rejected
	case !b.live():
		doubleFree(b, at)
		return rejected
	case b.family() != r.Family:
		mismatchedFree(b, at, "it came from %s but went to %s; free it with %s",
			allocCalls[b.family()], freeCalls[r.Family], freeCalls[b.family()])
	case r.Use != AnyUse && !b.freesAs(r.Use):
		mismatchedFree(b, at, "it was freed as %s, subtype %d", typeName(r.Use), r.Use>>16)
	}
	return claimed
}

// freesAs is the CRT's comparison of type words. The program cannot know that
// a block of its own was made a CRT or an Ignore block.
func (b *block) freesAs(use uint32) bool {
	own := b.use()
	return own == use || own == site.Ignore || own == site.CRT && use == site.Normal
}

func claimUnknown(p unsafe.Pointer, at *site.Origin, r Release) verdict {
	for k := range outsiders.holding(uintptr(p)) {
		o := k.of
		if o.allocator == nil || o.handle || !o.live() || k.addr != uintptr(p) || !k.certain() {
			continue
		}
		if r.Family == FamilyC && o.allocator.has(FreedByCFree) {
			o.forget()
			return foreign
		}
		// An allocator written in Go may well give its blocks to C.free itself.
		if r.Family != FamilyC || o.allocator.has(InC) && !o.allocator.has(FreeUnseen) || k.onGoHeap {
			b := o.block()
			mismatchedFree(&b, at, "it came from %s but went to %s", o.allocator.name, freeCalls[r.Family])
			o.forget()
			return rejected
		}
	}
	if r.Family == FamilyC && base.Find(uintptr(p)) == nil && gort.HeapObject(p) == 0 {
		return foreign
	}
	note := "it was never allocated here, or was freed long ago"
	if gort.HeapObject(p) != 0 {
		note = "it points into the Go heap: it came from make or new, or append has moved it"
	}
	queue(finding.Finding{Kind: finding.InvalidFree, Free: callOf(at), Notes: []string{note}}, nil)
	return rejected
}

func invalidFree(b *block, at *site.Origin, offset int64) {
	f := b.finding(finding.InvalidFree)
	if b.live() {
		f.Free = callOf(at)
	} else {
		f.Again = callOf(at)
	}
	f.Offset = offset
	f.Notes = append(f.Notes, fmt.Sprintf("the pointer is at offset %d of the block; free its first byte", offset))
	queue(f, nil)
}

func doubleFree(b *block, at *site.Origin) {
	f := b.finding(finding.DoubleFree)
	f.Again = callOf(at)
	queue(f, nil)
}

func mismatchedFree(b *block, at *site.Origin, format string, args ...any) {
	f := b.finding(finding.MismatchedFree)
	f.Free = callOf(at)
	f.Notes = append(f.Notes, fmt.Sprintf(format, args...))
	queue(f, nil)
}

// retire takes a claimed block off the books, checks its guards and queues it.
func retire(b *block, at *site.Origin) {
	if b.is(covered) {
		dropCovers(b)
	}
	if b.ext != nil && b.ext.usable > 0 {
		b.ext.watchFallback()
	}
	inspect(b, at, false)
	leave(b)
	b.freed = at.ID
	b.bits &^= told
	if flags&DelayFreeMem != 0 && b.blockType() != site.Ignore {
		b.bits |= delayed
		books.Counts[site.Free]++
		books.Sizes[site.Free] += int64(b.size)
		b.owner().blocks++
	}
	if b.ext != nil {
		b.ext.retireOwn()
	} else {
		quarantine.add(b)
	}
}
