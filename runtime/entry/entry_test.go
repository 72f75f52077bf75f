package entry_test

import (
	"runtime"
	"sync"
	"testing"

	"github.com/dbgheap/dbgheap/runtime/entry"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

var (
	here      = entry.At("entry_test.go", 1)
	allocator = entry.Allocator{Name: "test"}
	buffers   = sync.Pool{New: func() any { return new(make([]byte, 64)) }}
	recycled  = make([]byte, 64)
)

func heapPair() { entry.Free(here, entry.Malloc(here.In("helper.go", 2).Client(4), 64)) }

func poolPair() {
	p := entry.Pool(here, false, &buffers)
	p.Put(p.Get())
}

func allocatorPair() {
	alloc := allocator.Alloc(here)
	alloc.Allocated(entry.Bytes(recycled), 64)
	free := allocator.Free(here, entry.Bytes(recycled))
	free.Done()
}

func times(n int, f func()) func() {
	return func() {
		for range n {
			f()
		}
	}
}

func TestHotPathsDoNotAllocate(t *testing.T) {
	for name, pair := range map[string]func(){"heap": heapPair, "pool": poolPair, "allocator": allocatorPair} {
		if name == "pool" && unrace.Enabled {
			continue // each Put then starts a goroutine, for the detector to see
		}
		if name == "allocator" && runtime.GOARCH != "amd64" && runtime.GOARCH != "arm64" {
			continue // the goroutine's id then comes from a stack trace
		}
		// The first run, which is not counted, fills the quarantine.
		if n := testing.AllocsPerRun(1, times(100_000, pair)); n != 0 {
			t.Errorf("%s: %v Go allocations in 100,000 pairs", name, n)
		}
	}
}

func liveHeap() int64 {
	runtime.GC()
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestBooksStayBounded(t *testing.T) {
	loose := entry.Allocator{Name: "loose", Options: entry.NoLeak}
	for name, step := range map[string]func(){
		"pairs":         poolPair,
		"dropped":       func() { entry.Pool(here, false, &buffers).Get() },
		"put only":      func() { entry.Pool(here, false, &buffers).Put(new([64]byte)) },
		"dropped pools": func() { entry.Pool(here, false, new(sync.Pool)).Put(new(int)) },
		"noleak": func() {
			alloc := loose.Alloc(here)
			alloc.Allocated(entry.Bytes(make([]byte, 64)), 64)
		},
	} {
		times(50_000, step)()
		before := liveHeap()
		times(250_000, step)()
		if grown := liveHeap() - before; grown > 2<<20 {
			t.Errorf("%s: the heap grew by %d bytes", name, grown)
		}
	}
}

func TestBooksDoNotKeepDroppedObjectsAlive(t *testing.T) {
	large := sync.Pool{New: func() any { return new([1 << 20]byte) }}
	before := liveHeap()
	times(50, func() { entry.Pool(here, false, &large).Get() })()
	if grown := liveHeap() - before; grown > 2<<20 {
		t.Errorf("the heap grew by %d bytes", grown)
	}
}
