// Package addrindex finds the ranges of addresses that hold a given address.
//
// A range is hashed by the cell that it starts in, on a grid whose cells are at
// least its own size. So an address needs two probes for each size of cell in use.
package addrindex

import (
	"iter"
	"math/bits"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/sysmem"
)

// A Range is Size addresses from Addr. The zero Range is in no index.
type Range[T any] struct {
	Value *T

	addr, size uintptr // size is 0 unless it is in an index
	next       *Range[T]
	level      uint8 // levelOf(size)
}

// Addr returns the first address of r, or 0 if r is in no index.
func (r *Range[T]) Addr() uintptr { return r.addr }

// An Index is a set of ranges, which may overlap. The zero Index is empty.
type Index[T any] struct {
	buckets []*Range[T]
	ranges  int
	inUse   uint64 // the levels that have ranges
	atLevel [64]int
}

// levelOf returns the log of the cell size: 4, 7, 10 and so on.
func levelOf(size uintptr) uint8 { return uint8(min((max(bits.Len(uint(size-1)), 4)+1)/3*3+1, 61)) }

func (x *Index[T]) bucket(level uint8, cell uintptr) **Range[T] {
	h := (uint64(cell)<<6 + uint64(level)) * 0x9E3779B97F4A7C15
	return &x.buckets[h>>32&uint64(len(x.buckets)-1)]
}

func (x *Index[T]) link(r *Range[T]) {
	head := x.bucket(r.level, r.addr>>r.level)
	r.next, *head = *head, r
}

// Set adds r to the index, or moves it. A size of 0 counts as 1.
func (x *Index[T]) Set(r *Range[T], addr, size uintptr) {
	size = max(size, 1)
	level := levelOf(size)
	if r.size > 0 && r.addr == addr && r.level == level {
		r.size = size
		return
	}
	x.Remove(r)
	if x.ranges++; 2*x.ranges > len(x.buckets) {
		x.resize(max(4*len(x.buckets), 256))
	}
	r.addr, r.size, r.level = addr, size, level
	x.atLevel[level]++
	x.inUse |= 1 << level
	x.link(r)
}

// Remove takes r out, if it is in.
func (x *Index[T]) Remove(r *Range[T]) {
	if r.size == 0 {
		return
	}
	p := x.bucket(r.level, r.addr>>r.level)
	for *p != r {
		p = &(*p).next
	}
	*p, r.next, r.addr, r.size = r.next, nil, 0, 0
	if x.atLevel[r.level]--; x.atLevel[r.level] == 0 {
		x.inUse &^= 1 << r.level
	}
	if x.ranges--; len(x.buckets) > 1<<16 && x.ranges < len(x.buckets)/32 {
		x.resize(len(x.buckets) / 4)
	}
}

// Prefetch starts loading what Remove will need of r.
func (x *Index[T]) Prefetch(r *Range[T]) {
	if r.size > 0 {
		sysmem.Prefetch(unsafe.Pointer(x.bucket(r.level, r.addr>>r.level)), unsafe.Pointer(r.next), 1)
	}
}

func (x *Index[T]) resize(n int) {
	old := x.buckets
	x.buckets = make([]*Range[T], n)
	for _, r := range old {
		for r != nil {
			next := r.next
			x.link(r)
			r = next
		}
	}
}

// Holding yields the values of the ranges that hold addr. The loop may change the
// index only as it leaves.
func (x *Index[T]) Holding(addr uintptr) iter.Seq[*T] { return x.search(addr, 2) }

// Starting is Holding with half the probes. It yields at least those that start at addr.
func (x *Index[T]) Starting(addr uintptr) iter.Seq[*T] { return x.search(addr, 1) }

func (x *Index[T]) search(addr, cells uintptr) iter.Seq[*T] {
	return func(yield func(*T) bool) {
		for levels := x.inUse; levels != 0; levels &= levels - 1 {
			level := uint8(bits.TrailingZeros64(levels))
			for back := range cells {
				cell := addr>>level - back
				for r := *x.bucket(level, cell); r != nil; r = r.next {
					inCell := r.level == level && r.addr>>level == cell // others share the bucket
					if inCell && addr-r.addr < r.size && !yield(r.Value) {
						return
					}
				}
			}
		}
	}
}
