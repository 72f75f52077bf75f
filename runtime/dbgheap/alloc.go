package dbgheap

import "github.com/dbgheap/dbgheap/runtime/internal/base"

// Malloc returns size bytes off the Go heap, 16-byte aligned, with cap equal to
// len. It returns nil if they cannot be had, and panics if size is negative.
// A block of size 0 is not nil, and must be freed like any other. The collector
// does not see the block, so it must not hold Go pointers.
func Malloc(size int) []byte { return malloc(nil, size, 0, false) }

// Calloc is [Malloc] for count*size zeroed bytes. It returns nil if that overflows.
func Calloc(count, size int) []byte { return malloc(nil, base.Product(count, size), 0, true) }

// AlignedMalloc is [Malloc] at a multiple of align. It panics unless align is a
// power of two. The block is freed by [Free].
func AlignedMalloc(size, align int) []byte { return malloc(nil, size, base.CheckAlign(align), false) }

// Realloc moves b's block to a new one of the given size, keeping its contents
// and block type. With a nil b it is [Malloc]; with size 0 it is [Free], and
// returns nil. If the new block cannot be had it returns nil and b stays valid.
func Realloc(b []byte, size int) []byte { return realloc(nil, b, size, 0) }

// AlignedRealloc is [Realloc] to a multiple of align.
func AlignedRealloc(b []byte, size, align int) []byte {
	return realloc(nil, b, size, base.CheckAlign(align))
}

// Free frees the block that starts at b's first byte, whatever its block type.
// A nil or empty slice that is no block is ignored. Any other slice that is not a
// live block, such as one from make or one that append has moved, is an invalid
// free or a double free.
func Free(b []byte) { free(nil, b) }

// Msize returns the size that b's block was allocated with, or -1 if b is not a
// live block. The release build keeps no sizes, and returns cap(b).
func Msize(b []byte) int { return msize(b) }

// New returns a zeroed T. In the debug build it is guarded and must be given to
// [Delete]; it cannot have a finalizer, a cleanup or a weak pointer of its own.
// T may hold Go pointers. New panics where [Malloc] would return nil.
func New[T any]() *T { return newValue[T](nil) }

// Delete frees a value from [New]. It ignores nil.
func Delete[T any](p *T) { deleteValue(nil, p) }

// NewSlice is [New] for n values. It panics if n is negative or too large.
func NewSlice[T any](n int) []T { return newSlice[T](nil, n) }

// DeleteSlice frees a slice from [NewSlice]. It ignores nil.
func DeleteSlice[T any](s []T) { deleteSlice(nil, s) }
