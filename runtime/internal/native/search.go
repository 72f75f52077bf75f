package native

import (
	"cmp"
	"slices"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/heapdump"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/procmem"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
)

// A Search finds the leaks among the blocks of one scope: those that nothing leads to.
//
// Its suspects start as all the live blocks in scope. Each scan clears those that it
// reaches, from the roots of roots.go and from every block that is no suspect. The
// program goes on meanwhile, and a pointer that is on the move can be missed. So a
// block is a leak only if several scans in a row all miss it.
type Search struct {
	source   *Source
	goBlocks func(yield func([]byte))
	whole    bool // it is not one test's
	suspects []suspect
	held     []suspect // only with native=all
	nHeld    int64
	scanned  bool
}

// A suspect names a block without its address, which the scan would find.
type suspect struct {
	span    *span
	request int64
	slot    uint32
}

func (x suspect) read(b *block) bool {
	return b.read(&x.span.Layout, x.slot) && b.Request == x.request && b.Live() && !b.Is(ledger.Exempt|ledger.Covered)
}

// Search starts a search among an owner's blocks, or with nil among all that are
// newer than since. The memory that goBlocks yields is a root.
func (s *Source) Search(owner *ledger.Owner, since int64, goBlocks func(yield func([]byte))) *Search {
	search := &Search{source: s, goBlocks: goBlocks, whole: owner == nil}
	if !s.sight.Mallocs {
		return search
	}
	if owner != nil {
		since = s.sinceOf(owner)
	}
	defer s.keepMapped()()
	for b := range s.blocks(since) {
		if s.answersFor(b, owner) {
			search.suspects = append(search.suspects, suspect{spanOf(b.Span), b.Request, b.slot})
		}
	}
	return search
}

// Outstanding returns how many suspects are left. The first call scans from C's
// variables alone, which is quick. A thorough one scans from all roots.
func (x *Search) Outstanding(thorough bool) int64 {
	switch {
	case thorough:
		x.scan(allRoots)
	case !x.scanned:
		x.scan(variablesOnly)
	default:
		x.scan(noRoots)
	}
	return int64(len(x.suspects))
}

// lastScans is how many scans confirm a leak if C was running during the first of them.
const lastScans = 3

// Finish returns the leaks, grouped by site. No later search finds them again.
func (x *Search) Finish() []finding.Finding {
	s := x.source
	for range lastScans {
		if busy := x.scan(lastResort); !busy {
			break
		}
	}
	if x.whole {
		s.held.Store(x.nHeld)
	}
	if len(x.suspects)+len(x.held) == 0 {
		return nil
	}
	s.searching.Lock()
	defer s.searching.Unlock()
	defer s.keepMapped()()
	x.listHeld()
	return x.group()
}

// scan clears the suspects that are freed or reached. It reports whether any thread was running C code.
func (x *Search) scan(depth depth) (busy bool) {
	if len(x.suspects) == 0 {
		return false
	}
	s := x.source
	s.searching.Lock()
	defer s.searching.Unlock()
	defer s.keepMapped()()
	m := x.newMarker()
	if depth != noRoots && m.left > 0 {
		x.scanned, busy = true, x.markFromRoots(m, depth)
	}
	var b block
	x.suspects = slices.DeleteFunc(x.suspects, func(sus suspect) bool {
		state := *m.state(sus.span, sus.slot)
		if state == reached && sus.read(&b) {
			if x.nHeld++; s.settings.AllNative && x.whole {
				x.held = append(x.held, sus)
			}
		}
		return state != unreached || !sus.read(&b)
	})
	return busy
}

// What a marker knows of a slot. When leaks are grouped, higher values give the leak that it belongs to.
const (
	innocent = iota
	unreached
	reached
	firstLeak
)

// A marker follows pointers to suspects. Its spans have its stamp, and an index into states.
type marker struct {
	pages  *base.PageMap
	stamp  uint32
	states []uint32
	left   int       // unreached suspects
	work   []suspect // reached, and not yet read
	stride int       // the alignment of the pointers looked for
	read   int64     // bytes, with a stride of 1
	found  func(state *uint32, at suspect)
}

func (x *Search) newMarker() *marker {
	x.source.stamp++
	m := &marker{pages: x.source.shared.pages.Load(), stamp: x.source.stamp, stride: int(wordSize)}
	m.found = func(state *uint32, at suspect) {
		if *state == unreached {
			*state, m.left, m.work = reached, m.left-1, append(m.work, at)
		}
	}
	slots := uint32(0)
	for _, sus := range x.suspects {
		if sus.span.scanStamp != m.stamp {
			sus.span.scanStamp, sus.span.scanIndex, slots = m.stamp, slots, slots+sus.span.Slots
		}
	}
	m.states = make([]uint32, slots)
	var b block
	for _, sus := range x.suspects {
		if sus.read(&b) {
			*m.state(sus.span, sus.slot) = unreached
			m.left++
		}
	}
	return m
}

func (m *marker) state(s *span, slot uint32) *uint32 { return &m.states[s.scanIndex+slot] }

// isSuspect reports whether b was a suspect when the scan began.
func (m *marker) isSuspect(b *block) bool {
	s := spanOf(b.Span)
	return s.scanStamp == m.stamp && *m.state(s, b.slot) != innocent
}

// word follows what may be a pointer to any part of a slot.
func (m *marker) word(addr uintptr) {
	l := m.pages.Find(addr)
	if l == nil {
		return
	}
	if slot, ok := l.Index(addr); ok && spanOf(l).scanStamp == m.stamp {
		m.found(m.state(spanOf(l), slot), suspect{span: spanOf(l), slot: slot})
	}
}

// memory follows the pointers in mem, but not yet those in the blocks that it reaches.
func (m *marker) memory(mem []byte) {
	// Some libraries keep a tag in a pointer's top bits.
	mask := uintptr(1<<min(48, 8*wordSize) - 1)
	if m.stride == 1 {
		if m.read > maxUnaligned {
			return
		}
		m.read, mask = m.read+int64(len(mem)), ^uintptr(0)
	}
	for i := 0; i+int(wordSize) <= len(mem); i += m.stride {
		const lowest = 1 << 16
		if addr := heapdump.Word(mem[i:]) & mask; addr >= lowest {
			m.word(addr)
		}
	}
}

// follow reads the blocks that have been reached, and those that they lead to.
func (m *marker) follow() {
	var b block
	for len(m.work) > 0 {
		procmem.Try(func() { // a program may protect its own block
			for len(m.work) > 0 {
				at := m.work[len(m.work)-1]
				if m.work = m.work[:len(m.work)-1]; b.read(&at.span.Layout, at.slot) && b.Live() {
					m.block(&b)
				}
			}
		})
	}
}

// block follows the pointers in a live block.
func (m *marker) block(b *block) {
	const large = 1 << 20 // most of such a block may never have been touched
	if b.Size < large {
		m.memory(b.Bytes())
		return
	}
	procmem.Read(procmem.Range{From: uintptr(b.Data), To: uintptr(b.Data) + uintptr(b.Size)}, m.memory)
}

// A leak is a block that no other leaked block points to, with those that only it leads to.
type leak struct {
	at            suspect
	blocks, bytes int64
	absorbed      bool // a later one turned out to point to it
}

// group makes findings of the suspects. In a cycle the oldest stands for the rest.
func (x *Search) group() []finding.Finding {
	slices.SortFunc(x.suspects, func(a, b suspect) int { return cmp.Compare(a.request, b.request) })
	m := x.newMarker()
	var leaks []leak
	var b, other block
	m.found = func(state *uint32, at suspect) {
		current := &leaks[len(leaks)-1]
		switch {
		case *state == innocent, *state == reached, !other.read(&at.span.Layout, at.slot):
		case *state == unreached:
			*state, m.work = reached, append(m.work, at)
			current.blocks, current.bytes = current.blocks+1, current.bytes+int64(other.Size)
		case &leaks[*state-firstLeak] != current:
			inner := &leaks[*state-firstLeak]
			*state, inner.absorbed = reached, true
			current.blocks, current.bytes = current.blocks+1+inner.blocks, current.bytes+int64(other.Size)+inner.bytes
		}
	}
	for _, sus := range x.suspects {
		if state := m.state(sus.span, sus.slot); *state == unreached {
			*state, leaks, m.work = firstLeak+uint32(len(leaks)), append(leaks, leak{at: sus}), append(m.work, sus)
			m.follow()
		}
	}

	groups := ledger.Groups[uint32]{Owners: &x.source.ledger.Owners}
	for _, l := range leaks {
		if !l.absorbed && l.at.read(&b) {
			x.source.addTo(&groups, &b, finding.Leak)
			groups.AddIndirect(l.blocks, l.bytes)
		}
	}
	for _, sus := range x.suspects {
		if sus.read(&b) {
			b.mark(ledger.Exempt)
		}
	}
	return merge(groups.Findings())
}

// listHeld prints the blocks that something leads to. They fail nothing.
func (x *Search) listHeld() {
	groups := ledger.Groups[uint32]{Owners: &x.source.ledger.Owners}
	var b block
	for _, sus := range x.held {
		if sus.read(&b) {
			x.source.addTo(&groups, &b, finding.Live)
		}
	}
	for _, f := range merge(groups.Findings()) {
		f.Notes = append(f.Notes, "held: something still leads to these blocks, so they are no leak")
		report.List(&f)
	}
}
