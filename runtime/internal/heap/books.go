package heap

import "github.com/dbgheap/dbgheap/runtime/internal/site"

// Books are the running totals.
type Books struct {
	Counts, Sizes           [site.NumTypes]int64
	HighWater, InUse, Total int64
	Request                 int64 // the latest request number
}

var books Books

// Checkpoint returns a copy of the books.
func Checkpoint() Books {
	mu.Lock()
	defer mu.Unlock()
	return books
}

// enroll numbers a new block and enters it in the books.
func enroll(b *block, t *ticket, family Family) {
	books.Request++
	b.request, b.origin, b.freed = books.Request, t.origin.ID, 0
	b.bits |= t.bits | uint32(family)<<familyShift | t.owner.id<<ownerShift
	books.Total += int64(b.size)
	enter(b)
	if b.ext == nil || !b.ext.noLeak {
		t.owner.blocks++
	}
}

// leave undoes enroll's counting.
func leave(b *block) {
	if !b.is(covered) {
		withdraw(b)
	}
	if b.ext == nil || !b.ext.noLeak {
		b.owner().blocks--
	}
}

func enter(b *block)    { books.add(b.blockType(), int64(b.size)) }
func withdraw(b *block) { books.remove(b.blockType(), int64(b.size)) }

func (b *Books) add(blockType uint32, size int64) {
	b.Counts[blockType]++
	b.Sizes[blockType] += size
	b.InUse += size
	b.HighWater = max(b.HighWater, b.InUse)
}

func (b *Books) remove(blockType uint32, size int64) {
	b.Counts[blockType]--
	b.Sizes[blockType] -= size
	b.InUse -= size
}

// EndStartup turns the live Normal blocks into CRT blocks, and returns the
// latest request number.
func EndStartup() int64 {
	mu.Lock()
	defer mu.Unlock()
	for b := range blocks(0) {
		if !b.live() || b.blockType() != site.Normal {
			continue
		}
		if !b.is(covered) {
			withdraw(b)
		}
		if b.bits += site.CRT - site.Normal; !b.is(covered) {
			enter(b)
		}
	}
	return books.Request
}
