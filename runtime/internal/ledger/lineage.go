package ledger

import (
	"cmp"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/gort"
)

// A goroutine inherits its pprof label set, by pointer, from the one that started
// it. Each test gets a private copy of its set, a tag, so the pointer names the
// test and the labels read as they did. When user code replaces the set,
// tracebacks tell whose goroutine it is, and the new set is copied in turn.

// Retag gives the calling goroutine a private copy of its label set. Package
// gate supplies it, so that only test binaries link runtime/pprof.
var Retag func()

// A lineage says which test each goroutine descends from.
type lineage struct {
	byTag       ownerMap[unsafe.Pointer]
	byGoroutine ownerMap[int64]
}

// adopt gives the calling goroutine to o.
func (s *Owners) adopt(o *Owner) {
	Retag()
	o.tag = gort.Labels()
	o.unpin = [2]func(){s.byTag.pin(o.tag, o), s.byGoroutine.pin(gort.Current().ID, o)}
}

// Current returns the innermost running test of the calling goroutine, or
// failing that the test that started it, or else the owner with id 0.
func (s *Owners) Current() *Owner {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.current()
}

func (s *Owners) current() *Owner {
	if s.open.Load() == 0 {
		return s.nobody
	}
	o := s.byTag.get(gort.Labels())
	if o == nil {
		o = s.trace()
		Retag()
		s.byTag.set(gort.Labels(), o)
	}
	return s.running(o)
}

func (s *Owners) trace() *Owner {
	g := gort.Current()
	o := s.byGoroutine.get(g.ID)
	if o == nil && g.Parent != 0 {
		o = s.byGoroutine.get(g.Parent)
		var parents map[int64]int64
		for id := g.Parent; o == nil && id != 0; o = s.byGoroutine.get(id) {
			if parents == nil {
				parents = gort.Parents()
			}
			id = parents[id]
		}
		s.byGoroutine.set(g.Parent, cmp.Or(o, s.nobody))
	}
	o = cmp.Or(o, s.nobody)
	s.byGoroutine.set(g.ID, o)
	return o
}

// An ownerMap keeps the keys that running tests began with, and the last few
// thousand others. What it forgets can be traced again.
type ownerMap[K comparable] struct {
	pinned, current, previous map[K]*Owner
}

func (m *ownerMap[K]) get(key K) *Owner {
	return cmp.Or(m.pinned[key], m.current[key], m.previous[key])
}

func (m *ownerMap[K]) set(key K, o *Owner) {
	if m.current == nil || len(m.current) >= 4096 {
		m.current, m.previous = map[K]*Owner{}, m.current
	}
	m.current[key] = o
}

// pin sets key until the returned function is called.
func (m *ownerMap[K]) pin(key K, o *Owner) (unpin func()) {
	if m.pinned == nil {
		m.pinned = map[K]*Owner{}
	}
	outer := m.pinned[key]
	m.pinned[key] = o
	return func() {
		if m.pinned[key] = outer; outer == nil || !outer.open {
			delete(m.pinned, key)
			m.set(key, o)
		}
	}
}
