package ledger

import (
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/poison"
)

// A Source is one kind of block, as gates, dumps and profiles see it. The functions
// that it is given run under its lock. They may change a record's flags and type,
// and must not call the source, nor lock an account.
type Source interface {
	// Live visits the live blocks. It may leave out those whose request number is not above since.
	Live(since int64, visit func(*Block))
	// Find visits the block, live or freed, that holds addr, and reports whether there is one.
	Find(addr uintptr, visit func(*Block)) bool
	// Damage checks the blocks in scope.
	Damage(scope DamageScope) []Fault
}

// A DamageScope says which blocks to check.
type DamageScope struct {
	Owner  *Owner // only its blocks, and of the freed ones those freed since it opened; nil for all
	Live   bool   // live blocks too
	Repeat bool   // report again what has been reported
}

// Wants reports whether a block is in scope.
func (s DamageScope) Wants(r *Record) bool {
	owned := s.Owner == nil || s.Owner.id == r.OwnerID()
	return owned && (s.Live || !r.Live()) && (s.Repeat || !r.Is(Reported))
}

// Reaches reports whether a block that was freed in that epoch of the Owners may be in scope.
func (s DamageScope) Reaches(epoch uint32) bool { return s.Owner == nil || epoch >= s.Owner.Epoch }

// ReachesLive reports whether a live block with that request number may be in scope.
func (s DamageScope) ReachesLive(request int64) bool {
	return s.Live && (s.Owner == nil || request > s.Owner.Since)
}

// A Block is a view of one block, good while its source is locked.
type Block struct {
	*Record
	Addr uintptr
	Data unsafe.Pointer // nil if the memory may be gone, or sealed
	Size int

	Droppable bool   // it is legal never to free it
	Native    bool   // C allocated it, so its record's ids are not origins and it is in no total
	LeakNote  string // a doubt to mention if it is reported as leaked
}

// Head returns a copy of the first bytes of b, or nil.
func (b *Block) Head() []byte {
	if b.Data == nil {
		return nil
	}
	return poison.Peek(unsafe.Slice((*byte)(b.Data), b.Size), poison.Shown)
}

// An ID names a block for good, though its address may be reused.
type ID struct {
	Addr    uintptr
	Request int64
	Native  bool
}

// A Copy is a Block that outlasts its source's lock. Its Data may not.
type Copy struct {
	Record
	Addr              uintptr
	Data              unsafe.Pointer
	Size              int
	Droppable, Native bool
}

// Copy returns a copy of b.
func (b *Block) Copy() Copy { return Copy{*b.Record, b.Addr, b.Data, b.Size, b.Droppable, b.Native} }

// Block returns a view of c.
func (c Copy) Block() *Block {
	return &Block{Record: &c.Record, Addr: c.Addr, Data: c.Data, Size: c.Size, Droppable: c.Droppable, Native: c.Native}
}

// ID returns c's name.
func (c *Copy) ID() ID { return ID{c.Addr, c.Request, c.Native} }

// A Front is what a source that generated code calls by itself needs from the
// heap above it. No lock may be held during these calls.
type Front interface {
	// Prepare does what comes before an allocation that cannot fail, and completes its entry.
	Prepare(e Entry, size int, tellHook bool) Entry
	// Tick does what comes before a free.
	Tick()
	// Raise reports faults. It panics if neither a gate nor a hook takes them.
	Raise(faults []Fault)
	// Uncovered says that a Covered block has been freed.
	Uncovered(b ID)
}

// An Outcome is what a source made of a free.
type Outcome struct {
	Faults    []Fault
	Uncovered int64 // the block's request number, if it was Covered: what was cut from it is gone too
}
