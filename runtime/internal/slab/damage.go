package slab

import (
	"bytes"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/poison"
)

// Intact reports whether a Readable block has its guards, and if it is freed its fill.
func (b Block) Intact() bool {
	switch {
	case b.Live():
		return b.GuardsWhole()
	case b.Is(ledger.Sparse):
		return b.Damage() == nil
	}
	return b.GuardsWhole() && poison.Freed.Fills(b.Bytes())
}

// Damage measures what is wrong with a Readable block.
func (b Block) Damage() []poison.Damage {
	if b.Live() {
		return b.GuardDamage()
	}
	watch := func(mem []byte, want *poison.Pattern) poison.Watch {
		offset := int(uintptr(unsafe.Pointer(unsafe.SliceData(mem))) - uintptr(b.Data))
		return poison.Watch{Kind: finding.WriteAfterFree, Mem: mem, Want: want[:], Offset: offset}
	}
	watches := []poison.Watch{watch(b.front(), &poison.Guard)}
	if b.Is(ledger.Sparse) {
		head, inner, tail := b.split()
		watches = append(watches, watch(head, &poison.Freed), watch(inner, &poison.Zero), watch(tail, &poison.Freed))
	} else {
		watches = append(watches, watch(b.Bytes(), &poison.Freed))
	}
	return poison.Check(append(watches, watch(b.rear(), &poison.Guard)))
}

// GuardDamage measures the damage to the guards, as an underrun and an overrun.
func (b Block) GuardDamage() []poison.Damage {
	return poison.Check([]poison.Watch{
		{Kind: finding.Underrun, Mem: b.front(), Want: poison.Guard[:], Offset: -GuardSize},
		{Kind: finding.Overrun, Mem: b.rear(), Want: poison.Guard[:], Offset: b.Size},
	})
}

// Culprit returns the block to blame for b's damage: b itself, or an earlier one
// whose long overrun reached it. The blocks that were run over are repaired, so
// that they are not reported for it, and yet show damage of their own later.
func (b Block) Culprit() Block {
	culprit := b
	for {
		before, ok := culprit.neighbour(-1)
		if !ok || !before.runsInto(culprit) {
			break
		}
		culprit = before
	}
	var victims []Block
	for at := culprit; ; {
		next, ok := at.neighbour(1)
		if !ok || !at.runsInto(next) {
			break
		}
		victims, at = append(victims, next), next
	}
	for _, v := range victims {
		if v.WriteGuards(); !v.Live() {
			v.Poison()
		}
	}
	return culprit
}

// neighbour returns the block that is step slots from b, if their guards touch.
func (b Block) neighbour(step int) (n Block, ok bool) {
	i := b.Slot() + uint32(step)
	if i >= b.Span.Slots || b.Is(ledger.Placed) {
		return n, false
	}
	n = At(b.Span, i)
	return n, n.Request != 0 && !n.Is(ledger.Placed|ledger.Released)
}

// runsInto reports whether one write went through all of b's rear guard and on into next.
func (b Block) runsInto(next Block) bool {
	guard, rear := poison.Guard[0], b.rear()
	whole := bytes.Count(rear, []byte{guard}) // some of the bytes written may happen to be 0xFD
	return rear[0] != guard && whole < len(rear)/4 && next.front()[0] != guard
}
