// Package custom is the source of the blocks of marked allocators: the user's own,
// a C library's, and handles such as cgo.Handle.
//
// The allocator's code still runs. Generated code brackets it with an [AllocCall] or
// a [FreeCall], and this package keeps a record of each block, found by its address.
// A freed block's record is kept for a while, so that a second free shows.
//
//	alloc.go, free.go   the two calls
//	judge.go            what it means when a free finds no live block of its own
//	nest.go             an allocator that is built on another
//	hold.go, guard.go   the options of those names
//	growth.go           blocks that append has replaced
package custom

import (
	"sync/atomic"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/addrindex"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/queue"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
	"github.com/dbgheap/dbgheap/runtime/internal/spin"
)

// Options say how a marked allocator is tracked. Twins hold these values.
type Options uint32

// The options.
const (
	NoLeak       Options = 1 << iota // dropping a block is legal
	Hold                             // frees are delayed
	Guard                            // blocks are served from the guarded heap
	InC                              // a C library's pair, which C can call unseen
	AllocUnseen                      // some allocations are in code that was not rewritten
	FreeUnseen                       // some frees are
	FreedByCFree                     // plain C.free is its free
)

// A Spec names a marked allocator. Those with the same Family implement one
// interface, and may free each other's blocks.
type Spec struct {
	Name, Family string
	Options      Options
}

// A Host is the rest of the heap. Only Find and Mark are called under the Source's lock.
type Host interface {
	ledger.Front
	// Allow reports whether an allocation that can fail is to go ahead.
	Allow(e ledger.Entry, size int) bool
	// Find returns the block of another source that holds addr.
	Find(addr uintptr) (ledger.Copy, bool)
	// Mark sets and clears flags of such a block, if it is still live.
	Mark(b ledger.ID, set, unset ledger.Bits)
	// AllocGuarded and FreeGuarded serve the guard option.
	AllocGuarded(o *site.Origin, size, align int) unsafe.Pointer
	FreeGuarded(at *site.Origin, p unsafe.Pointer)
	// YieldToC says that C is about to be given a block of C.malloc that it may free.
	// It reports whether that free would be seen; if not, the block is forgotten.
	YieldToC(addr uintptr) (seen bool)
}

const (
	maxDroppable = 16384
	maxFreed     = 4096
	maxSpare     = 1024
)

// A Source is the blocks of all marked allocators.
type Source struct {
	ledger     *ledger.Ledger
	host       Host
	quarantine int64

	// issued counts blocks. It tells one that was issued during a call, by a
	// nested call, from an older block at that address.
	issued atomic.Int64

	mu         spin.Lock
	allocators map[string]*allocator
	recent     [64]*allocator // by the address of the name
	index      addrindex.Index[key]
	covers     map[number]*queue.List[block] // the blocks that were cut from each
	standIns   map[unsafe.Pointer]standIn

	// Each block is in one of these.
	kept      queue.List[block] // live
	droppable queue.List[block] // live, but legal to drop, so the oldest are forgotten
	freed     blockQueue
	held      blockQueue // freed, but kept from their allocators
	spare     []*block

	view ledger.Block
}

// A blockQueue is freed blocks, with the sum of their charges.
type blockQueue struct {
	queue.List[block]
	charged int64
}

// New returns an empty Source that keeps about quarantine bytes of freed blocks.
func New(l *ledger.Ledger, host Host, quarantine int64) *Source {
	return &Source{
		ledger: l, host: host, quarantine: quarantine, allocators: map[string]*allocator{},
		covers: map[number]*queue.List[block]{}, standIns: map[unsafe.Pointer]standIn{},
	}
}

// An allocator is the state that all calls with one Spec.Name share.
type allocator struct {
	name, family string
	options      Options         // all that any of its calls has had
	cgoCalls     int64           // made by its tracked calls
	live         int             // its blocks in kept and droppable
	empties      map[uintptr]int // blocks of no size, which share an address with the next
	holders      map[instance]*blockQueue
	toldUnseen   bool

	// What has been seen of a C allocator's blocks:
	wrapsMalloc bool // one was just what malloc returned
	cutsOwn     bool // one was a part of what malloc returned
}

func (a *allocator) has(o Options) bool { return a.options&o != 0 }

func (a *allocator) sharesFamily(b *allocator) bool { return a.family != "" && a.family == b.family }

func (s *Source) allocatorOf(spec *Spec) *allocator {
	recent := &s.recent[uint64(uintptr(unsafe.Pointer(unsafe.StringData(spec.Name))))*0x9E3779B97F4A7C15>>58]
	a := *recent
	if a == nil || a.name != spec.Name {
		if a = s.allocators[spec.Name]; a == nil {
			a = &allocator{name: spec.Name}
			s.allocators[spec.Name] = a
		}
		*recent = a
	}
	if a.options |= spec.Options; spec.Family != "" {
		a.family = spec.Family
	}
	return a
}

// Declare adds options to an allocator before it is first used.
func (s *Source) Declare(spec Spec) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.allocatorOf(&spec)
}
