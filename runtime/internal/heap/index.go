package heap

import (
	"math/bits"
	"unsafe"
	"weak"
)

// A key is a range of addresses by which an outside block is known.
type key struct {
	addr, extent uintptr // extent 0: not in the index
	of           *outside
	next         *key
	level        uint8 // levelOf(extent)

	// A key to Go memory is strong or weak. Once the collector has taken the
	// memory of a weak key, its addresses mean nothing.
	onGoHeap bool
	strong   unsafe.Pointer
	weak     weak.Pointer[byte]
}

func (k *key) pointer() unsafe.Pointer {
	if k.strong != nil {
		return k.strong
	}
	return unsafe.Pointer(k.weak.Value())
}

// certain reports whether k's addresses still belong to its block.
func (k *key) certain() bool { return !k.onGoHeap || k.pointer() != nil }

// weaken lets the collector have k's memory.
func (k *key) weaken() {
	if k.onGoHeap && k.strong != nil {
		if k.weak == (weak.Pointer[byte]{}) {
			k.weak = weak.Make((*byte)(k.strong))
		}
		k.strong = nil
	}
}

// An index finds the keys that hold an address. A key is hashed by the cell that
// it starts in, on a grid whose cells are at least its own size; so an address
// needs two probes for each size of cell in use.
type index struct {
	buckets []*key
	keys    int
	inUse   uint64 // the levels that have keys
	atLevel [64]int
}

var outsiders index

// levelOf returns the log of the cell size: 4, 7, 10 and so on.
func levelOf(extent uintptr) int { return min((max(bits.Len(uint(extent-1)), 4)+1)/3*3+1, 61) }

func (x *index) bucket(level int, cell uintptr) **key {
	h := (uint64(cell)<<6 + uint64(level)) * 0x9E3779B97F4A7C15
	return &x.buckets[h>>32&uint64(len(x.buckets)-1)]
}

func (x *index) link(k *key) {
	level := int(k.level)
	head := x.bucket(level, k.addr>>level)
	k.next, *head = *head, k
}

func (x *index) add(k *key) {
	if x.keys++; 2*x.keys > len(x.buckets) {
		x.resize(max(4*len(x.buckets), 256))
	}
	level := levelOf(k.extent)
	k.level = uint8(level)
	x.atLevel[level]++
	x.inUse |= 1 << level
	x.link(k)
}

func (x *index) remove(k *key) {
	if k.extent == 0 {
		return
	}
	level := int(k.level)
	p := x.bucket(level, k.addr>>level)
	for *p != k {
		p = &(*p).next
	}
	*p, k.next, k.extent = k.next, nil, 0
	if x.atLevel[level]--; x.atLevel[level] == 0 {
		x.inUse &^= 1 << level
	}
	if x.keys--; len(x.buckets) > 1<<16 && x.keys < len(x.buckets)/32 {
		x.resize(len(x.buckets) / 4)
	}
}

func (x *index) resize(n int) {
	old := x.buckets
	x.buckets = make([]*key, n)
	for _, k := range old {
		for k != nil {
			next := k.next
			x.link(k)
			k = next
		}
	}
}

// holding yields the keys whose range holds addr. The loop may change the index
// only as it leaves.
func (x *index) holding(addr uintptr) func(yield func(*key) bool) { return x.search(addr, 2) }

// starting is holding with half the probes. It yields at least the keys that start at addr.
func (x *index) starting(addr uintptr) func(yield func(*key) bool) { return x.search(addr, 1) }

func (x *index) search(addr, cells uintptr) func(yield func(*key) bool) {
	return func(yield func(*key) bool) {
		for levels := x.inUse; levels != 0; levels &= levels - 1 {
			level := bits.TrailingZeros64(levels)
			for back := range cells {
				cell := addr>>level - back
				for k := *x.bucket(level, cell); k != nil; k = k.next {
					if addr-k.addr < k.extent && k.addr>>level == cell && int(k.level) == level && !yield(k) {
						return
					}
				}
			}
		}
	}
}
