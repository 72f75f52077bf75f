package custom

import (
	"cmp"

	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/ref"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

// The block that append is guessed to have replaced is excused: it becomes legal to
// drop. If it is freed after all, the excuse passes to another.

// excuseGrowth takes r, which a did not issue, for a grown block if it looks like one.
func (s *Source) excuseGrowth(a *allocator, r *ref.Ref) {
	if s.kept.Len() == 0 {
		return
	}
	if g, ok := r.Grown(); ok {
		s.excuse(a, g)
	}
}

// passExcuse is for a block that is being freed, and so was not outgrown.
func (s *Source) passExcuse(b *block) {
	if size := b.outgrown; size > 0 {
		b.outgrown = 0
		s.excuse(b.of, ref.Growth{Size: size})
	}
}

// excuse picks, of the test's smaller blocks, the newest that starts most like g.
func (s *Source) excuse(a *allocator, g ref.Growth) {
	var best *block
	bestScore, seen := -1, 0
	for b := range s.kept.Backward {
		if seen++; seen > ref.LookBack {
			break
		}
		couldHaveGrown := b.of == a && b.dataKey().onGoHeap && b.size < g.Size
		if !couldHaveGrown || !s.ledger.Owners.Shares(&b.Record) {
			continue
		}
		if score := g.Likeness(cmp.Or(b.standIn, b.dataKey().pointer()), b.size); score > bestScore {
			best, bestScore = b, score
		}
	}
	if best == nil {
		return
	}
	if !best.Is(ledger.Covered) {
		account := s.ledger.Lock()
		account.Retype(best.Type(), site.Ignore, 1, int64(best.size))
		account.Unlock()
	}
	if standIn, ok := s.host.Find(uintptr(best.standIn)); ok {
		s.host.Mark(standIn.ID(), ledger.Exempt, 0)
	}
	best.SetType(site.Ignore)
	best.droppable, best.outgrown = true, g.Size
	best.weaken()
	s.list(best)
}
