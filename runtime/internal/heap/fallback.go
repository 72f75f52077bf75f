package heap

import (
	"encoding/binary"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

// Where C's frees cannot be seen, C blocks come from the real malloc, so that C
// may free them at any time. Such a block has no front guard, and is not touched
// again until Go frees it. By then C may have freed it and got the same address
// for something else. To tell, the block is padded to a size that C is unlikely
// to ask for, and ends in a seal.

// A RealHeap is the C library's allocator.
type RealHeap struct {
	Malloc func(size int) unsafe.Pointer
	Usable func(p unsafe.Pointer) int // the bytes at p that may be used
	Free   func(p unsafe.Pointer)
}

// realHeap is nil while C's frees are seen.
var realHeap *RealHeap

// FallBack makes C blocks come from h.
func FallBack(h *RealHeap) {
	mu.Lock()
	defer mu.Unlock()
	realHeap = h
	refreshAttention()
}

const (
	fallbackPad = maxRearGuard + 72
	sealSize    = 8

	unseenFreeNote      = "C may own these blocks: frees by C code cannot be seen here; if C frees them, mark the line //dbgheap:ignore"
	fallbackOverrunNote = "frees by C code cannot be seen in this build: if C freed this block and reused its address, this report is false"
)

func createFallback(b *block, r *Request) {
	p := realHeap.Malloc(r.Size + fallbackPad)
	if p == nil {
		return
	}
	for old := (block{}); find(&old, uintptr(p)) && old.ext != nil; {
		old.ext.forget() // C must have freed it
	}
	o := newOutside()
	o.size, o.usable = r.Size, realHeap.Usable(p)
	o.setKey(0, p, uintptr(p), uintptr(r.Size), false)
	kept.push(o)
	guard, seal := o.trailer()
	fill(guard, &guardBytes)
	binary.NativeEndian.PutUint64(seal, sealOf(books.Request+1))
	*b = o.block()
}

func sealOf(request int64) uint64 { return uint64(request) * 0x9E3779B97F4A7C15 }

func (o *outside) trailer() (guard, seal []byte) {
	pad := unsafe.Slice((*byte)(unsafe.Add(o.keys[0].strong, o.size)), fallbackPad)
	return pad[:maxRearGuard], pad[fallbackPad-sealSize:]
}

// stillOurs reports whether p, which Go is freeing, can be trusted to mean b.
func stillOurs(b *block, p unsafe.Pointer) bool {
	o := b.ext
	if o.usable == 0 || !o.live() {
		return true
	}
	if p != b.data {
		return false
	}
	_, seal := o.trailer()
	if realHeap.Usable(p) != o.usable || binary.NativeEndian.Uint64(seal) != sealOf(o.request) {
		o.forget()
		return false
	}
	return true
}

// watchFallback arms the guard of a block that Go is freeing.
func (o *outside) watchFallback() {
	guard, _ := o.trailer()
	o.watches = append(o.watches[:0], watch{finding.Overrun, guard, guardBytes[:], o.size})
}

func (o *outside) poisonFallback() {
	b := o.block()
	fill(b.bytes(), &freedBytes)
	o.watches = append(o.watches[:0], watch{finding.WriteAfterFree, b.bytes(), freedBytes[:], 0})
}
