package base

import (
	"iter"
	"sync/atomic"
	"unsafe"
)

// The page map gives the span id of each 4 KiB page, or 0. It is off the Go
// heap so that the collector never scans it and C can read it: cbridge's
// interpose_linux.c repeats these three constants.
const (
	pageBits = 12
	leafBits = 18
	rootBits = 18 // 48 bits in all

	groupBits = 10
)

type (
	leaf      [1 << leafBits]uint32
	root      [1 << rootBits]atomic.Pointer[leaf]
	spanGroup [1 << groupBits]atomic.Pointer[Span]
)

var (
	pages   atomic.Pointer[root]
	spans   [1 << 12]atomic.Pointer[spanGroup]
	lastID  uint32
	freeIDs []uint32
)

// Find returns the span that holds addr, or nil.
func Find(addr uintptr) *Span {
	r, page := pages.Load(), uint64(addr)>>pageBits
	if r == nil || page>>leafBits >= 1<<rootBits {
		return nil
	}
	l := r[page>>leafBits].Load()
	if l == nil {
		return nil
	}
	id := l[page%(1<<leafBits)]
	if id == 0 {
		return nil
	}
	return spanEntry(id).Load()
}

// Spans yields every span. The caller keeps spans from coming and going.
func Spans() iter.Seq[*Span] {
	return func(yield func(*Span) bool) {
		for id := uint32(1); id <= lastID; id++ {
			if s := spanEntry(id).Load(); s != nil && !yield(s) {
				return
			}
		}
	}
}

// PageMap returns the root of the page map, or nil if there is no memory for it.
func PageMap() unsafe.Pointer {
	tables.Lock()
	defer tables.Unlock()
	return unsafe.Pointer(table(&pages))
}

func spanEntry(id uint32) *atomic.Pointer[Span] {
	return &spans[id>>groupBits].Load()[id%(1<<groupBits)]
}

// table returns the level of the page map that p points to, making it if need be.
func table[T root | leaf](p *atomic.Pointer[T]) *T {
	t := p.Load()
	if t == nil {
		if b := allocMeta(unsafe.Sizeof(*t)); b != nil {
			t = (*T)(unsafe.Pointer(&b[0]))
			p.Store(t)
		}
	}
	return t
}

func register(s *Span) bool {
	if n := len(freeIDs); n > 0 {
		s.id, freeIDs = freeIDs[n-1], freeIDs[:n-1]
	} else {
		if int(lastID+1)>>groupBits >= len(spans) {
			return false
		}
		lastID++
		s.id = lastID
		if group := &spans[s.id>>groupBits]; group.Load() == nil {
			group.Store(new(spanGroup))
		}
	}
	spanEntry(s.id).Store(s)
	if !mapPages(s, s.id) {
		unregister(s)
		return false
	}
	return true
}

func unregister(s *Span) {
	mapPages(s, 0)
	spanEntry(s.id).Store(nil)
	freeIDs = append(freeIDs, s.id)
}

func mapPages(s *Span, id uint32) bool {
	r := table(&pages)
	page := uint64(uintptr(unsafe.Pointer(&s.mem[0]))) >> pageBits
	for end := page + uint64(len(s.mem))>>pageBits; page < end; page++ {
		if r == nil || page>>leafBits >= 1<<rootBits {
			return false
		}
		l := table(&r[page>>leafBits])
		if l == nil {
			return false
		}
		l[page%(1<<leafBits)] = id
	}
	return true
}
