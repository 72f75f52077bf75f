package heap

import (
	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

const shownBytes = 16

// A watch is memory that must hold want, over and over.
type watch struct {
	kind   finding.Kind
	mem    []byte
	want   []byte
	offset int // of mem, from the block's first byte
}

// watches appends what must hold of a block, unless it cannot be looked at.
func (b *block) watches(list []watch) []watch {
	if b.ext != nil {
		return append(list, b.ext.watches...)
	}
	if !b.readable() {
		return list
	}
	under, over := finding.Underrun, finding.Overrun
	if !b.live() {
		under, over = finding.WriteAfterFree, finding.WriteAfterFree
	}
	list = append(list, watch{under, b.front(), guardBytes[:], -guardSize})
	switch {
	case b.is(sparse):
		head, tail := b.edges()
		list = append(list,
			watch{finding.WriteAfterFree, head, freedBytes[:], 0},
			watch{finding.WriteAfterFree, b.innerPages(), zeroBytes[:], len(head)},
			watch{finding.WriteAfterFree, tail, freedBytes[:], b.size - len(tail)})
	case !b.live():
		list = append(list, watch{finding.WriteAfterFree, b.bytes(), freedBytes[:], 0})
	}
	return append(list, watch{over, b.rear(), guardBytes[:], b.size})
}

// inspect queues a fault for each kind of damage to b. If the block is being
// freed, at is the site. Damage that has been reported before is reported again
// only if repeat is set or the block is being freed, as in the CRT.
func inspect(b *block, at *site.Origin, repeat bool) {
	if b.is(excused) || b.is(told) && !repeat && at == nil {
		return
	}
	var space [5]watch
	var last finding.Kind
	for _, w := range b.watches(space[:0]) {
		if w.kind == last || repeats(w.mem, w.want) {
			continue
		}
		if culprit, ok := b.overrunBy(); ok {
			b.bits |= excused
			inspect(&culprit, nil, false)
			return
		}
		last = w.kind
		f := b.finding(w.kind)
		w.measure(&f)
		blame := b.owner()
		if at != nil {
			f.Free, blame = callOf(at), nil
		}
		if w.kind == finding.Overrun && b.ext != nil && b.ext.usable > 0 {
			f.Notes = append(f.Notes, fallbackOverrunNote)
		}
		queue(f, blame)
	}
	if last != "" {
		b.bits |= told
		b.excuseVictims()
		if at != nil && b.ext == nil { // or the same bytes would be a write after free
			fill(b.front(), &guardBytes)
			fill(b.rear(), &guardBytes)
		}
	}
}

//go:norace
func (w watch) measure(f *finding.Finding) {
	first, last := -1, 0
	for i, c := range w.mem {
		if c != w.want[i%len(w.want)] {
			if first < 0 {
				first = i
			}
			last = i
			f.Damaged++
		}
	}
	first = max(first, 0) // another goroutine may be writing
	f.Offset, f.Damage = int64(w.offset+first), peek(w.mem[first:last+1], shownBytes)
}

// neighbour returns the plain slab block that is step slots from b.
func (b *block) neighbour(step int) (n block, ok bool) {
	i := b.slot + uint32(step)
	if b.ext != nil || i >= b.span.Carved || !b.span.InUse(i) {
		return n, false
	}
	n.setSlot(b.span, i)
	return n, !n.is(aligned|paged) && !b.is(aligned|paged)
}

// runsInto reports whether one write went through all of b's rear guard and on
// into next.
func (b *block) runsInto(next *block) bool {
	rear := b.rear()
	damaged := 0
	for _, c := range rear {
		if c != guardBytes[0] {
			damaged++
		}
	}
	// Some of the bytes written may happen to be 0xFD.
	return rear[0] != guardBytes[0] && damaged > len(rear)*3/4 && next.front()[0] != guardBytes[0]
}

// overrunBy finds the block whose long overrun is the cause of b's damage.
func (b *block) overrunBy() (culprit block, found bool) {
	for culprit = *b; ; found = true {
		before, ok := culprit.neighbour(-1)
		if !ok || !before.runsInto(&culprit) {
			return culprit, found
		}
		culprit = before
	}
}

func (b *block) excuseVictims() {
	for at := *b; ; {
		next, ok := at.neighbour(1)
		if !ok || !at.runsInto(&next) {
			return
		}
		next.bits |= excused
		at = next
	}
}

// Check inspects every block and reports the damage, without a panic. It
// returns the findings.
func Check() []finding.Finding {
	mu.Lock()
	if flags&AllocMem != 0 {
		inspectAll(true)
	}
	return unlockQuietly()
}

// CheckAtExit is Check for damage that has not been reported yet. It reports
// whether it found any that the hook did not handle.
func CheckAtExit() bool {
	mu.Lock()
	inspectAll(false)
	faults := takeFaults()
	mu.Unlock()
	_, unhandled := deliver(faults)
	return unhandled
}

func inspectAll(repeat bool) {
	for b := range blocks(0) {
		inspect(b, nil, repeat)
	}
	sortFaults()
}
