package reports

import "github.com/dbgheap/dbgheap/runtime/finding"

// A rank is a kind's place in a report.
type rank uint8

const (
	fault rank = iota // one event, on one block
	leak              // the blocks of a site
	live              // the same, with nothing wrong
)

// A kind is what a report says of a kind of finding.
type kind struct {
	rank                 rank
	meaning, cause, cure string
}

var kinds = map[finding.Kind]kind{
	finding.Leak: {leak, "A block was never freed.",
		"The blocks that this line allocated were still there when the tests or the program ended.",
		"Free the block on every path, the error paths too. If it lives on purpose, mark its line with //dbgheap:ignore."},
	finding.Growth: {leak, "A line holds more blocks after every round.",
		"The blocks can still be reached, but their number rose each time that the same work was done.",
		"Look for a handle that is not closed, or for a list or cache that nothing is removed from."},
	finding.Overrun: {fault, "Memory past the end of a block was accessed.",
		"The block that this line allocated is too small for what was done with it.",
		"Check its size, with room for the NUL of a C string. DBGHEAP=pages=1 stops at the access."},
	finding.Underrun: {fault, "Memory before the start of a block was written.",
		"The guard bytes in front of the block that this line allocated have changed.",
		"Look for a negative index, or for a header that is written in front of the pointer."},
	finding.WriteAfterFree: {fault, "A freed block was written.",
		"A pointer was written through after its block was freed, or put back in its pool.",
		"Free the block after its last use. DBGHEAP=pages=1 stops at the write, and so does -race for a pool."},
	finding.ReadAfterFree: {fault, "A freed block was read.",
		"A pointer was read through after its block was freed, or put back in its pool.",
		"Free the block after its last use, or copy out what is needed first."},
	finding.UseAfterFree: {fault, "A freed block was passed to C.",
		"An argument of a call into C points into a block that had been freed.",
		"Free the block after the call. If a finalizer freed it, call runtime.KeepAlive on its owner after the call."},
	finding.DoubleFree: {fault, "A block was freed twice.",
		"Two places each took the block for their own, and freed it or put it back in its pool.",
		"Give the block one owner, and clear the pointer when it is freed."},
	finding.InvalidFree: {fault, "A pointer that is not the start of a block was freed.",
		"The pointer is inside a block, or is not one that the allocator gave out.",
		"Free the pointer that the allocation returned, and no other."},
	finding.MismatchedFree: {fault, "A block was freed as the wrong type or by the wrong allocator.",
		"The function that freed the block does not belong with the one that allocated it.",
		"Use the free function of the block's own allocator."},
	finding.Live: {live, "Blocks in use when the list was written.",
		"This is no fault: it shows where a running program's memory comes from.",
		"Compare two such lists to see which lines grow."},
}
