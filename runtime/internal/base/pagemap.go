package base

import (
	"sync/atomic"
	"unsafe"
)

// The page map is off the Go heap, so that the collector never scans it and C can
// read it. cbridge/heap.h repeats these constants.
const (
	pageBits = 12
	leafBits = 18
	rootBits = 18 // 48 bits in all
)

// A PageMap gives the span of each 4 KiB page. It is read without a lock.
type PageMap [1 << rootBits]atomic.Pointer[leaf]

type leaf [1 << leafBits]*Layout

// Find returns the span that holds addr, or nil. A nil map is empty.
func (m *PageMap) Find(addr uintptr) *Layout {
	page := uint64(addr) >> pageBits
	if m == nil || page>>leafBits >= 1<<rootBits {
		return nil
	}
	l := m[page>>leafBits].Load()
	if l == nil {
		return nil
	}
	return l[page%(1<<leafBits)]
}

// pages covers the spans of every Heap in the process.
var pages atomic.Pointer[PageMap]

// Find returns the span of any Heap that holds addr, or nil.
func Find(addr uintptr) *Span { return (*Span)(unsafe.Pointer(pages.Load().Find(addr))) }

// Pages returns the map that Find uses, or nil if there is no memory for it.
func Pages() *PageMap {
	tables.Lock()
	defer tables.Unlock()
	return table(&pages)
}

// table returns the level of the page map that p points to, making it if need be.
func table[T PageMap | leaf](p *atomic.Pointer[T]) *T {
	t := p.Load()
	if t == nil {
		if b := allocMeta(unsafe.Sizeof(*t)); b != nil {
			t = (*T)(unsafe.Pointer(&b[0]))
			p.Store(t)
		}
	}
	return t
}

// mapPages makes span the owner of mem's pages, and reports whether it could.
func mapPages(mem []byte, span *Layout) bool {
	root := table(&pages)
	page := uint64(uintptr(unsafe.Pointer(&mem[0]))) >> pageBits
	for end := page + uint64(len(mem))>>pageBits; page < end; page++ {
		if root == nil || page>>leafBits >= 1<<rootBits {
			return false
		}
		l := table(&root[page>>leafBits])
		if l == nil {
			return false
		}
		l[page%(1<<leafBits)] = span
	}
	return true
}
