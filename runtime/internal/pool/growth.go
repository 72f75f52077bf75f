package pool

import (
	"sync"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/ref"
)

// Where a pool's leaks count, the object that append is guessed to have replaced
// becomes legal to drop. If it is Put after all, the excuse passes to another.

// excuseGrowth takes r, which p did not hand out, for a grown object if it looks like one.
func (s *Source) excuseGrowth(r *ref.Ref, p *sync.Pool) {
	if s.kept.Len() == 0 {
		return
	}
	if g, ok := r.Grown(); ok {
		s.excuse(uintptr(unsafe.Pointer(p)), g)
	}
}

func (s *Source) passExcuse(it *item) {
	if size := it.outgrown; size > 0 {
		it.outgrown = 0
		s.excuse(it.from, ref.Growth{Size: size})
	}
}

// excuse picks, of the test's smaller objects, the newest that starts most like g.
func (s *Source) excuse(from uintptr, g ref.Growth) {
	var best *item
	bestScore, seen := -1, 0
	for it := range s.kept.Backward {
		if seen++; seen > ref.LookBack {
			break
		}
		if it.from != from || it.droppable || it.size >= g.Size || !s.ledger.Owners.Shares(&it.Record) {
			continue
		}
		if score := g.Likeness(it.data(), it.size); score > bestScore {
			best, bestScore = it, score
		}
	}
	if best != nil {
		best.Bits |= ledger.Exempt
		best.droppable, best.outgrown = true, g.Size
		s.out.Push(&best.link)
	}
}
