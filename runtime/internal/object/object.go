// Package object is the source of the values from New and NewSlice that hold Go
// pointers. They have to be where the collector can see them, so they get their
// guards on the Go heap. A pointer slot is never filled with anything but nil.
package object

import (
	"reflect"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/blocktable"
	"github.com/dbgheap/dbgheap/runtime/internal/gotype"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/poison"
)

const guardSize = 8

type block = blocktable.Block[*gotype.Layout]

// A Source is a set of guarded Go values.
type Source struct {
	blocktable.Table[*gotype.Layout]
}

// NewSource returns an empty Source whose quarantine holds that many bytes.
func NewSource(l *ledger.Ledger, quarantine int64) *Source {
	return &Source{blocktable.Table[*gotype.Layout]{Ledger: l, Quarantine: quarantine, Poison: poisonValues}}
}

// New returns a zeroed, guarded T, whose layout is l.
func New[T any](s *Source, e *ledger.Entry, l *gotype.Layout) *T {
	box := new(struct {
		front [2 * guardSize]byte
		value T
		rear  [guardSize]byte
	})
	poison.Guard.Fill(box.front[:])
	poison.Guard.Fill(box.rear[:])
	s.add(e, &block{Data: unsafe.Pointer(&box.value), Size: l.Size, Extra: l}, box.front[:], box.rear[:], poison.Guard[:])
	return &box.value
}

// NewSlice returns n zeroed, guarded values of T, whose layout is l.
func NewSlice[T any](s *Source, e *ledger.Entry, l *gotype.Layout, n int) []T {
	// No type has n values between byte arrays, so spare values are the guards.
	spares := (guardSize + l.Size - 1) / l.Size
	all := make([]T, n+2*spares)
	front := unsafe.Slice((*byte)(unsafe.Pointer(&all[0])), spares*l.Size)
	rear := unsafe.Slice((*byte)(unsafe.Pointer(&all[spares+n])), spares*l.Size)
	l.Paint(front, &poison.Guard)
	s.add(e, &block{Data: unsafe.Pointer(&all[spares]), Size: n * l.Size, Extra: l}, front, rear, l.Paint(rear, &poison.Guard))
	return unsafe.Slice(&all[spares], n)
}

func (s *Source) add(e *ledger.Entry, b *block, front, rear, want []byte) {
	b.Watches = []poison.Watch{
		{Kind: finding.Underrun, Mem: front, Want: want, Offset: -len(front)},
		{Kind: finding.Overrun, Mem: rear, Want: want, Offset: b.Size},
	}
	s.Add(b, e)
}

func poisonValues(b *block) {
	l, mem := b.Extra, unsafe.Slice((*byte)(b.Data), b.Size)
	reflect.SliceAt(l.Type, b.Data, b.Size/l.Size).Clear() // typed, for the write barrier
	b.Watches = append(b.Watches[:0], poison.Watch{Kind: finding.WriteAfterFree, Mem: mem, Want: l.Paint(mem, &poison.Freed)})
}
