// Package native is the source of the blocks that C allocates.
//
// The allocator is in C, in package cbridge, because it has to run inside malloc. It
// guards, fills and quarantines blocks in the format of package slab, and records for
// each the Go stack, the C return address and the test. It judges nothing, and never
// calls Go. When it meets something wrong it leaves a note. This package reads those
// notes and C's spans, and turns them into findings. It has no C code of its own.
//
//	shared.go   the structs that C and Go both read
//	stack.go    where the Go runtime keeps what C needs to walk a Go stack
//	notes.go    the faults that C has noted
//	walk.go     reading the spans while C goes on
//	search.go   which blocks are leaks: those that nothing leads to
//	roots.go    where that search starts
//	site.go     names for addresses
//
// No thread is stopped for any of it.
package native

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/config"
	"github.com/dbgheap/dbgheap/runtime/internal/gort"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
)

// Calls are the few things that Go asks of the C code.
type Calls interface {
	// Peek copies words while a cgo call is under way.
	Peek(to []uintptr, from uintptr)
	// ThreadG calls the function that gort.ThreadG gave.
	ThreadG(function uintptr) uintptr
	// GoStack returns the id of the trace that malloc would record.
	GoStack() uint32
	// Issued returns how many blocks have been given a number.
	Issued() int64
	// Registers returns those of some threads, the same number for each. They are zeros where they cannot be read.
	Registers(threads []int32) []uintptr
}

// A Sight says what C's side can see in this process.
type Sight struct {
	Frees    bool
	Mallocs  bool
	RealHeap bool // there is a C library's allocator behind ours, so that sampling need not record every block
	Library  bool // the program is C's, and only what Go asks for is ours to judge

	Unseen string // a phrase for the blocks that are not checked, although Mallocs is set
}

// A Source is the native blocks of the process. Until Connect it has none.
type Source struct {
	ledger   *ledger.Ledger
	settings config.Config
	shared   *Shared
	calls    Calls
	sight    Sight
	wanted   bool
	noStacks bool

	reading sync.Mutex // of the notes
	sites   sites

	mu    sync.Mutex
	since map[uint32]int64 // by owner: the request number when it opened

	searching sync.Mutex // there is one search at a time, since it writes to the spans
	stamp     uint32
	held      atomic.Int64
	doubts    sync.Map // what a search could not see, as phrases
}

// New returns a Source that is not connected.
func New(l *ledger.Ledger, settings config.Config) *Source {
	return &Source{ledger: l, settings: settings, shared: new(Shared), since: map[uint32]int64{}}
}

// Connect gives C the settings and Go's page map. It and Start are for a package's initialisation.
func (s *Source) Connect(shared *Shared, calls Calls) {
	s.shared, s.calls = shared, calls
	shared.quarantine, shared.breakAt, shared.sample = s.settings.Quarantine, s.settings.BreakNative, s.settings.Sample
	shared.cFrames.Store(uint32(s.settings.Stack))
	switch {
	case s.settings.Sample > 0:
		const profileFrames = 32
		shared.quarantine = 0
		shared.cFrames.Store(uint32(cmp.Or(s.settings.Stack, profileFrames)))
	case s.settings.Pages:
		shared.maxPaged = int64(s.settings.MaxPaged())
	}
	shared.goPages.Store(base.Pages())
}

// Start has C number its blocks from now on.
func (s *Source) Start(sight Sight) {
	if s.sight = sight; !sight.RealHeap && s.settings.Sample > 0 {
		s.shared.cFrames.Store(uint32(s.settings.Stack)) // unwinding on every call would be too slow
	}
	if !sight.Frees {
		return
	}
	s.noStacks = !s.findStacks()
	s.shared.tags = base.New[[ledger.MaxOwners]tag]()
	s.ledger.Owners.Watch(s.tagChanged)
	if sight.Mallocs {
		s.shared.ready.Store(1)
	}
}

// Want says that the program was built to have its native blocks checked.
func (s *Source) Want() { s.wanted = true }

// LeaveFreesToGo says whether C is to leave a block of Go's untouched when it frees it.
func (s *Source) LeaveFreesToGo(on bool) {
	if on {
		s.shared.leaveGoFrees.Store(1)
	} else {
		s.shared.leaveGoFrees.Store(0)
	}
}

// Now returns a request number that no block has passed, and all later ones will.
func (s *Source) Now() int64 {
	now := s.shared.request.Load()
	s.shared.epoch.Add(1) // which makes threads drop the numbers that they have in hand
	return now
}

// tagChanged is a ledger.TagWatcher.
func (s *Source) tagChanged(of uint32, labels unsafe.Pointer, blame uint32, opens bool) {
	entry := tag{labels: uintptr(labels), owner: uintptr(blame)}
	if opens {
		if entry.g = uintptr(gort.G()); s.shared.gLabels == 0 {
			s.shared.gLabels = gort.LabelsOffset()
		}
	}
	s.shared.tags[of] = entry
	s.shared.tagCount.Store(max(s.shared.tagCount.Load(), of+1))
	if now := s.Now(); opens {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.since[of] = now
	}
}

// sinceOf returns the request number when a test opened.
func (s *Source) sinceOf(o *ledger.Owner) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.since[o.ID()]
}

func (s *Source) doubt(phrase string) { s.doubts.Store(phrase, nil) }

// Tally returns how many blocks C has allocated, how many of those that outlived
// the last search are held, and what could not be checked.
func (s *Source) Tally() (blocks, held int64, unseen []string) {
	switch {
	case !s.wanted:
	case s.settings.Sample > 0:
		unseen = append(unseen, "nothing was checked (DBGHEAP has sample=)")
	case s.settings.NoNative:
		unseen = append(unseen, "native blocks were not checked (DBGHEAP has native=0)")
	case s.settings.NoInterpose:
		unseen = append(unseen, "native blocks were not checked, and C's frees were not seen (DBGHEAP has interpose=0)")
	case !s.sight.Mallocs:
		unseen = append(unseen, "native blocks were not checked: a sanitizer, the program's own malloc or this platform keeps dbgheap's out")
	case s.noStacks:
		unseen = append(unseen, "native blocks name no Go line on this processor or Go version")
	}
	if s.sight.Mallocs && s.sight.Unseen != "" {
		s.doubt(s.sight.Unseen)
	}
	if s.shared.outOfPages.Load() != 0 {
		s.doubt("some native blocks got no guard page, at the system's limit on mappings")
	}
	for phrase := range s.doubts.Range {
		unseen = append(unseen, phrase.(string))
	}
	slices.Sort(unseen)
	if s.sight.Mallocs {
		blocks = s.calls.Issued()
	}
	return blocks, s.held.Load(), unseen
}
