package native

import (
	"sync/atomic"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
)

// These are the structs of cbridge/heap.h, which explains their fields.

// Shared is struct shared_state.
type Shared struct {
	request atomic.Int64
	_       [120]byte

	quarantine, breakAt, sample, maxPaged int64
	notes, spareNotes                     atomic.Pointer[Note]
	spans                                 atomic.Pointer[span]
	pages, goPages                        atomic.Pointer[base.PageMap]
	traces                                atomic.Pointer[byte]
	tags                                  *[ledger.MaxOwners]tag
	threadG                               atomic.Uintptr
	gM, gSyscallSP, gLabels               uintptr
	mCurg, mNCgoCall                      uintptr

	tagCount, epoch, ready, cFrames, leaveGoFrees, outOfPages atomic.Uint32
	_                                                         [64]byte

	walking, releasing, unreadFaults atomic.Int32
	tracesUsed                       atomic.Uint32
}

type tag struct{ labels, g, owner uintptr }

// span is the start of struct span.
type span struct {
	base.Layout
	next                 *span
	scanStamp, scanIndex uint32
}

func spanOf(l *base.Layout) *span { return (*span)(unsafe.Pointer(l)) }

// Note is struct note.
type Note struct {
	_             [0]atomic.Int64 // for the alignment
	record        ledger.Record
	next          *Note
	address, data unsafe.Pointer
	size          uintptr

	kind, detail, site, owner uint32
}

// The kinds of note.
const (
	noteGoBlock = iota
	noteBadFree
	noteMismatch
	noteUnknown
	noteGuards
	noteQuarantine
	notePage
)

// The families of native blocks.
const (
	familyMalloc ledger.Family = iota
	familyNew
	familyNewArray
)

// freeing is set in a record's Freed until the block has its fill.
const freeing = 1 << 31

type tally struct{ bytes, blocks atomic.Int64 }

type trace struct {
	ever, live tally
	_, count   uint32
}

const (
	unknownTrace = 1                // it has no words, and stands for those that found no room
	firstTrace   = (64 + 4<<17) / 8 // the first after the hash table
)

//go:nocheckptr
func (s *Shared) trace(id uint32) *trace {
	if id == 0 || s.traces.Load() == nil {
		return new(trace)
	}
	return (*trace)(unsafe.Add(unsafe.Pointer(s.traces.Load()), uintptr(id)*8))
}

//go:nocheckptr
func (t *trace) words() []uintptr {
	if t.count == 0 {
		return nil
	}
	return unsafe.Slice((*uintptr)(unsafe.Add(unsafe.Pointer(t), unsafe.Sizeof(*t))), t.count)
}

// units returns the difference between t's id and the next.
func (t *trace) units() uint32 {
	return uint32(unsafe.Sizeof(*t)+uintptr(t.count)*wordSize+7) / 8
}

const wordSize = unsafe.Sizeof(uintptr(0))
