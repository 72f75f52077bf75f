package native

import (
	"cmp"
	"fmt"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/symbols"
)

// A GoFree is a free that C has made of a block of Go's.
type GoFree struct {
	ledger.Release
	Pointer unsafe.Pointer
	Owner   uint32 // the test that called into C
}

// HasNotes reports whether C has left any since they were last read.
func (s *Source) HasNotes() bool { return s.shared.notes.Load() != nil }

// ReadNotes gives each free of a Go block to free, in order. It returns the faults
// of those, and the ones that C has met. When it returns, no earlier note is unread.
func (s *Source) ReadNotes(free func(GoFree) []ledger.Fault) (faults []ledger.Fault) {
	s.reading.Lock()
	defer s.reading.Unlock()
	newest := s.shared.notes.Swap(nil)
	if newest == nil {
		return nil
	}
	var oldest *Note
	for n := newest; n != nil; {
		n.next, oldest, n = oldest, n, n.next
	}
	for n := oldest; n != nil; n = n.next {
		if n.kind == noteGoBlock {
			release := ledger.Release{At: s.siteOf(n.site).freeOrigin(), Family: ledger.FamilyC, Use: ledger.AnyUse, Poisoned: n.detail != 0}
			faults = append(faults, free(GoFree{release, n.address, n.owner})...)
			continue
		}
		s.shared.unreadFaults.Add(-1)
		faults = append(faults, s.judge(n)...)
	}
	for newest.next = s.shared.spareNotes.Load(); !s.shared.spareNotes.CompareAndSwap(newest.next, oldest); {
		newest.next = s.shared.spareNotes.Load()
	}
	return faults
}

func (s *Source) judge(n *Note) []ledger.Fault {
	if n.kind == noteGuards || n.kind == noteQuarantine {
		return s.judgeDamage(n)
	}
	var f finding.Finding
	call, offset := s.callOf(n.site), int64(uintptr(n.address))-int64(uintptr(n.data))
	switch n.kind {
	case noteUnknown:
		f = ledger.UnknownFree(call, "malloc never issued it: it is a constant, a variable, or memory of another allocator").Finding
	case noteBadFree:
		if f = s.describe(&n.record, int(n.size), finding.DoubleFree); offset != 0 {
			f = ledger.AsInvalidFree(f, n.record.Live(), call, offset)
		} else {
			f.Again = call
		}
	case noteMismatch:
		if !s.seesBothSides(n) {
			return nil
		}
		from, to := n.record.Family(), ledger.Family(n.detail)
		f = s.describe(&n.record, int(n.size), finding.MismatchedFree)
		f.Notes = append(f.Notes, fmt.Sprintf("it came from %s but went to %s; free it with %s", allocNames[from], freeNames[to], freeNames[from]))
	case notePage:
		f = s.describe(&n.record, int(n.size), "")
		f = finding.AsPageHit(f, !n.record.Live(), byte(n.detail), offset)
		f.Access = call
	}
	return []ledger.Fault{{Finding: f, Blame: cmp.Or(n.owner, n.record.OwnerID()), Late: true}}
}

var (
	allocNames = [...]string{familyMalloc: "malloc", familyNew: "new", familyNewArray: "new[]"}
	freeNames  = [...]string{familyMalloc: "free", familyNew: "delete", familyNewArray: "delete[]"}
)

// judgeDamage looks at a block that C has taken out of use for that.
func (s *Source) judgeDamage(n *Note) []ledger.Fault {
	span := s.shared.pages.Load().Find(uintptr(n.data))
	slot, _ := span.Index(uintptr(n.data))
	b := block{copy: n.record}
	b.copy.Freed &^= freeing
	b.view(span, slot)
	defer s.keepMapped()()
	if n.kind == noteQuarantine {
		return s.inspect(&b, nil)
	}
	return s.inspect(&b, n)
}

// seesBothSides is false if what looks like malloc or free may be a library's
// private copy of new or delete, which calls them.
func (s *Source) seesBothSides(n *Note) bool {
	alloc, free := s.siteOf(n.record.Origin), s.siteOf(n.site)
	plain := free
	if n.record.Family() == familyMalloc {
		plain = alloc
	} else if ledger.Family(n.detail) != familyMalloc {
		return true
	}
	return len(plain.pcs) == 0 || !symbols.MayHideOperators(plain.pcs[0])
}
