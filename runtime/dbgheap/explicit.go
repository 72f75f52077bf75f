package dbgheap

import "github.com/dbgheap/dbgheap/runtime/internal/base"

// An explicit is the block type and site that a Dbg call was given.
type explicit struct {
	use  BlockUse
	file string
	line int
}

// MallocDbg is [Malloc] with an explicit block type and site. The debug build
// panics unless use is [NormalBlock], [IgnoreBlock], or [CRTBlock] or
// [ClientBlock] with any subtype.
func MallocDbg(size int, use BlockUse, file string, line int) []byte {
	return malloc(&explicit{use, file, line}, size, 0, false)
}

// CallocDbg is [Calloc] with the arguments of [MallocDbg].
func CallocDbg(count, size int, use BlockUse, file string, line int) []byte {
	return malloc(&explicit{use, file, line}, base.Product(count, size), 0, true)
}

// AlignedMallocDbg is [AlignedMalloc] with the arguments of [MallocDbg].
func AlignedMallocDbg(size, align int, use BlockUse, file string, line int) []byte {
	return malloc(&explicit{use, file, line}, size, base.CheckAlign(align), false)
}

// ReallocDbg is [Realloc] with an explicit site. A block keeps its type, so use
// matters only if b is nil or size is 0.
func ReallocDbg(b []byte, size int, use BlockUse, file string, line int) []byte {
	return realloc(&explicit{use, file, line}, b, size, 0)
}

// AlignedReallocDbg is [AlignedRealloc] with the arguments of [ReallocDbg].
func AlignedReallocDbg(b []byte, size, align int, use BlockUse, file string, line int) []byte {
	return realloc(&explicit{use, file, line}, b, size, base.CheckAlign(align))
}

// FreeDbg is [Free] with an explicit site. Unless use is [AnyBlock], a block of
// another type or subtype is a mismatched free; it is freed all the same.
func FreeDbg(b []byte, use BlockUse, file string, line int) { free(&explicit{use, file, line}, b) }

// MsizeDbg is [Msize]. As in the CRT, the other arguments are not used.
func MsizeDbg(b []byte, use BlockUse, file string, line int) int { return msize(b) }

// NewDbg is [New] with the arguments of [MallocDbg].
func NewDbg[T any](use BlockUse, file string, line int) *T {
	return newValue[T](&explicit{use, file, line})
}

// DeleteDbg is [Delete] with the arguments of [FreeDbg].
func DeleteDbg[T any](p *T, use BlockUse, file string, line int) {
	deleteValue(&explicit{use, file, line}, p)
}

// NewSliceDbg is [NewSlice] with the arguments of [MallocDbg].
func NewSliceDbg[T any](n int, use BlockUse, file string, line int) []T {
	return newSlice[T](&explicit{use, file, line}, n)
}

// DeleteSliceDbg is [DeleteSlice] with the arguments of [FreeDbg].
func DeleteSliceDbg[T any](s []T, use BlockUse, file string, line int) {
	deleteSlice(&explicit{use, file, line}, s)
}
