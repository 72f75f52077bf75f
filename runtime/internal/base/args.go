package base

import (
	"math"
	"math/bits"
	"unsafe"
)

// Both builds treat their arguments alike, so the rules are here.

// MaxAlign is the largest alignment that can be had.
const MaxAlign = 1 << 28

// CheckSize panics on a negative size, as make does.
func CheckSize(size int) int {
	if size < 0 {
		panic("dbgheap: negative size")
	}
	return size
}

// CheckAlign panics unless align is a power of two.
func CheckAlign(align int) int {
	if align <= 0 || align&(align-1) != 0 {
		panic("dbgheap: the alignment must be a power of two")
	}
	return max(align, Align)
}

// Product returns count*size, or on overflow a size that can never be had.
func Product(count, size int) int {
	hi, lo := bits.Mul(uint(CheckSize(count)), uint(CheckSize(size)))
	if hi != 0 || lo > math.MaxInt {
		return math.MaxInt
	}
	return int(lo)
}

// Start returns the address of s, or nil if s has no memory behind it. A block of
// size 0 has an address of its own.
func Start[T any](s []T) unsafe.Pointer {
	p := unsafe.Pointer(unsafe.SliceData(s))
	// Only a block whose elements hold pointers can lie outside a span.
	if cap(s) == 0 && (p == zeroSize || unsafe.Sizeof(s[0]) == 1 && Find(uintptr(p)) == nil) {
		return nil
	}
	return p
}

// zeroSize is the address that the Go runtime gives to all that has no size.
var zeroSize = unsafe.Pointer(unsafe.SliceData(make([]byte, 0)))
