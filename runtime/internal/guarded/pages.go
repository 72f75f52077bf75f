package guarded

import (
	"encoding/json"
	"os"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
	"github.com/dbgheap/dbgheap/runtime/internal/slab"
	"github.com/dbgheap/dbgheap/runtime/internal/sysmem"
)

// A pager gives blocks guard pages. Such a block ends against an inaccessible page
// inside its slot, and all its pages are sealed while it is in quarantine.
//
// A hit on one of those pages kills the process, and nothing can run in it after
// that. So under "dbgheapgen test" and "run" each paged block is written to a
// journal, from which dbgheapgen explains the crash.
type pager struct {
	ledger *ledger.Ledger
	limit  int64
	blocks atomic.Int64
	full   sync.Once

	mu      sync.Mutex
	unsaved []finding.Paged // noted under an account's lock, to be written outside it

	writing sync.Mutex
	journal *os.File // nil if nobody will read it
	lines   int64
}

// UseGuardPages gives guard pages to as many as limit of the blocks to come. It
// must be called before the first. The journal may be nil.
func (s *Source) UseGuardPages(limit int, journal *os.File) {
	s.pager = &pager{ledger: s.ledger, limit: int64(limit), journal: journal}
}

// reserve reports whether one more block can have a guard page.
func (p *pager) reserve() bool {
	if p.blocks.Add(1) <= p.limit {
		return true
	}
	p.release()
	p.full.Do(func() {
		report.Notice("pages=1: the system allows no more than %d guard pages; further blocks get guard bytes only", p.limit)
	})
	return false
}

func (p *pager) release() { p.blocks.Add(-1) }

// protect places a new block against its guard page.
func (p *pager) protect(b slab.Block, align int) slab.Block {
	b.Bits |= ledger.Paged
	if b = b.Place(align); sysmem.Protect(b.Pages(b.End()), true) {
		p.note(b)
		return b
	}
	b.Bits &^= ledger.Paged // the page serves as guard bytes
	p.release()
	return b
}

func (p *pager) seal(b slab.Block) {
	sysmem.Protect(b.Pages(uintptr(b.Data)-slab.GuardSize), true)
	p.note(b)
}

func (p *pager) unseal(b slab.Block) bool {
	p.release()
	return sysmem.Protect(b.Pages(uintptr(b.Data)-slab.GuardSize), false)
}

func (p *pager) note(b slab.Block) {
	if p.journal == nil {
		return
	}
	from := b.End()
	if !b.Live() {
		from = uintptr(b.Data) - slab.GuardSize
	}
	sealed, view := b.Pages(from), b.View()
	start := uint64(uintptr(unsafe.Pointer(&sealed[0])))
	entry := finding.Paged{From: start, To: start + uint64(len(sealed)), Addr: uint64(view.Addr), Freed: !b.Live(), Block: p.ledger.Describe(&view, "")}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.unsaved = append(p.unsaved, entry)
}

// flushJournal writes what has been noted. It starts the journal afresh when most of it is out of date.
func (s *Source) flushJournal() {
	p := s.pager
	if p.journal == nil {
		return
	}
	p.writing.Lock()
	defer p.writing.Unlock()
	if p.lines > 4*p.blocks.Load()+1<<16 && p.journal.Truncate(0) == nil {
		p.lines = 0
		a := s.ledger.Gather()
		for b := range s.blocks(0) {
			if b.Is(ledger.Paged) {
				p.note(b)
			}
		}
		a.Unlock()
	}
	p.mu.Lock()
	entries := p.unsaved
	p.unsaved = nil
	p.mu.Unlock()
	for _, entry := range entries {
		line, _ := json.Marshal(entry)
		_, _ = p.journal.Write(append(line, '\n')) // at worst the crash goes unexplained
		p.lines++
	}
}
