package native

import (
	"cmp"
	"iter"
	"runtime"
	"slices"
	"sync/atomic"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/poison"
	"github.com/dbgheap/dbgheap/runtime/internal/procmem"
	"github.com/dbgheap/dbgheap/runtime/internal/slab"
)

// A block is a slot as it was at one moment. C may have gone on since.
type block struct {
	slab.Block // with a pointer to copy
	copy       ledger.Record
	slot       uint32
}

// read reports false if the slot holds nothing, or C is in the middle of changing it.
func (b *block) read(s *base.Layout, i uint32) bool {
	if b.copy = load(slab.RecordAt(s, i)); b.copy.Request == 0 || b.copy.Is(ledger.Released) || b.copy.Freed&freeing != 0 {
		return false
	}
	b.view(s, i)
	return true
}

// view makes b the block of a slot, as b.copy describes it.
func (b *block) view(s *base.Layout, i uint32) { b.Block, b.slot = slab.As(s, i, &b.copy), i }

// load reads the flags first, since C writes them last.
func load(r *ledger.Record) ledger.Record {
	bits := ledger.Bits(atomic.LoadUint32((*uint32)(&r.Bits)))
	return ledger.Record{Bits: bits, Freed: atomic.LoadUint32(&r.Freed), Request: r.Request, Origin: r.Origin, Slack: r.Slack}
}

// unchanged reports whether what has been read of b's memory since read was all b's.
func (b *block) unchanged() bool { return load(slab.RecordAt(b.Span, b.slot)) == b.copy }

func (b *block) mark(flags ledger.Bits) {
	atomic.OrUint32((*uint32)(&slab.RecordAt(b.Span, b.slot).Bits), uint32(flags))
}

// keepMapped stops C from unmapping or sealing any block until the result is called.
func (s *Source) keepMapped() (release func()) {
	for s.shared.walking.Add(1); s.shared.releasing.Load() != 0; {
		runtime.Gosched()
	}
	return func() { s.shared.walking.Add(-1) }
}

// blocks yields the blocks, live and in quarantine, whose request number is above
// since. With math.MinInt64 that is all. It needs keepMapped.
func (s *Source) blocks(since int64) iter.Seq[*block] {
	return func(yield func(*block) bool) {
		var b block
		for span := s.shared.spans.Load(); span != nil; span = span.next {
			if span.Newest.Load() <= since {
				continue
			}
			for i := range atomic.LoadUint32(&span.Carved) {
				if slab.RecordAt(&span.Layout, i).Request > since && b.read(&span.Layout, i) && b.Request > since && !yield(&b) {
					return
				}
			}
		}
	}
}

// Holds reports whether addr is in any of C's spans.
func (s *Source) Holds(addr uintptr) bool { return s.shared.pages.Load().Find(addr) != nil }

// IsFreed reports whether addr lies in a freed block.
func (s *Source) IsFreed(addr uintptr) bool {
	return slab.IsFreed(s.shared.pages.Load().Find(addr), addr)
}

// Find returns the block, live or freed, that holds addr.
func (s *Source) Find(addr uintptr) (found ledger.Copy, ok bool) {
	b, ok := slab.Find(s.shared.pages.Load().Find(addr), addr)
	if !ok || !s.sight.Mallocs {
		return found, false
	}
	found = ledger.Copy{Record: load(b.Record), Addr: uintptr(b.Data), Size: b.Size, Native: true}
	if found.Live() {
		found.Data = b.Data
	}
	return found, true
}

// Mark sets and clears flags of a block, if it is still live.
func (s *Source) Mark(id ledger.ID, set, unset ledger.Bits) {
	if b, ok := slab.Find(s.shared.pages.Load().Find(id.Addr), id.Addr); ok && b.Request == id.Request && b.Live() {
		atomic.OrUint32((*uint32)(&b.Bits), uint32(set))
		atomic.AndUint32((*uint32)(&b.Bits), ^uint32(unset))
	}
}

// Describe returns a finding, of no kind yet, about the block that holds addr, and where that block starts.
func (s *Source) Describe(addr uintptr) (f finding.Finding, start uintptr, ok bool) {
	b, ok := s.Find(addr)
	if !ok {
		return f, 0, false
	}
	return s.describe(&b.Record, b.Size, ""), b.Addr, true
}

// Damage checks the blocks in scope.
func (s *Source) Damage(scope ledger.DamageScope) (faults []ledger.Fault) {
	if !s.sight.Mallocs || s.settings.Sample > 0 {
		return nil
	}
	defer s.keepMapped()()
	since := int64(0)
	if scope.Owner != nil {
		since = s.sinceOf(scope.Owner)
	}
	for b := range s.blocks(since) {
		intact := true
		if scope.Wants(b.Record) && b.Readable() {
			procmem.Try(func() { intact = b.Intact() }) // a program may protect its own block
		}
		if !intact && b.unchanged() {
			faults = append(faults, s.inspect(b, nil)...)
		}
	}
	return faults
}

// inspect returns the faults of a block that is not intact. If C found that as it
// freed the block, the note is that of the free.
func (s *Source) inspect(b *block, free *Note) (faults []ledger.Fault) {
	culprit := block{copy: b.copy}
	if at := b.Culprit(); at.Slot() == b.slot {
		culprit.view(b.Span, b.slot)
	} else if free = nil; !culprit.read(at.Span, at.Slot()) || culprit.Is(ledger.Reported) {
		return nil
	}
	damage, blame := culprit.Damage(), culprit.OwnerID()
	if free != nil {
		damage, blame = culprit.GuardDamage(), cmp.Or(free.owner, blame)
	} else if !culprit.unchanged() {
		return nil
	}
	culprit.mark(ledger.Reported)
	for _, d := range damage {
		faults = append(faults, ledger.Fault{Finding: d.AddTo(s.describe(&culprit.copy, culprit.Size, d.Kind)), Blame: blame, Late: true})
	}
	return faults
}

// Census returns the live blocks that the program has allocated, grouped by site,
// but for those that are meant to stay. With an owner it returns only that test's.
func (s *Source) Census(owner *ledger.Owner) []finding.Finding {
	if !s.sight.Mallocs {
		return nil
	}
	defer s.keepMapped()()
	groups := ledger.Groups[uint32]{Owners: &s.ledger.Owners}
	for b := range s.blocks(0) {
		if s.answersFor(b, owner) {
			s.addTo(&groups, b, finding.Growth)
		}
	}
	return merge(groups.Findings())
}

// answersFor reports whether b is live, and could be a leak of the owner's, or with nil of anyone's.
func (s *Source) answersFor(b *block, owner *ledger.Owner) bool {
	if !b.Live() || b.Is(ledger.Exempt|ledger.Covered) || owner != nil && b.OwnerID() != owner.ID() {
		return false
	}
	return !s.meantToStay(b.Origin)
}

func (s *Source) addTo(groups *ledger.Groups[uint32], b *block, kind finding.Kind) {
	if f := groups.Add(b.Origin, b.Record, b.Size); f != nil {
		*f = s.describe(b.Record, b.Size, kind)
		procmem.Try(func() { f.Data = poison.Peek(b.Bytes(), poison.Shown) })
	}
}

// merge joins the groups whose stacks differ only in frames that a report does not show.
func merge(groups []finding.Finding) (merged []finding.Finding) {
	slices.SortFunc(groups, func(a, b finding.Finding) int { return cmp.Compare(a.Request, b.Request) })
	index := map[string]int{}
	for _, f := range groups {
		if i, ok := index[f.Key()]; ok {
			merged[i].Merge(f)
			slices.Sort(merged[i].Tests)
		} else {
			index[f.Key()], merged = len(merged), append(merged, f)
		}
	}
	ledger.SortBySize(merged)
	return merged
}
