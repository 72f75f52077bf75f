package micro

import (
	"bytes"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"unsafe"

	"github.com/apache/arrow-go/v18/arrow/memory"

	"github.com/dbgheap/dbgheap/runtime/dbgheap"
	"github.com/dbgheap/dbgheap/runtime/leakgate"
)

// A heap is a pair of calls.
type heap[T any] struct {
	alloc func(size int) T
	free  func(T)
}

func (h heap[T]) pair(size int) { h.free(h.alloc(size)) }

// replaceAtRandom keeps 100,000 blocks of 16 to 512 bytes live.
func (h heap[T]) replaceAtRandom(b *testing.B) {
	random := rand.New(rand.NewPCG(1, 2))
	live := make([]T, 100_000)
	for i := range live {
		live[i] = h.alloc(16 + random.IntN(497))
	}
	for b.Loop() {
		i := random.IntN(len(live))
		h.free(live[i])
		live[i] = h.alloc(16 + random.IntN(497))
	}
	for _, block := range live {
		h.free(block)
	}
}

func sizes(b *testing.B, pair func(size int)) {
	for name, size := range map[string]int{"64B": 64, "1KiB": 1 << 10, "64KiB": 64 << 10} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				pair(size)
			}
		})
	}
}

// twice times one pair while another goroutine does the same.
func twice(b *testing.B, newPair func() func(size int)) {
	b.Run("two", func(b *testing.B) {
		var wg sync.WaitGroup
		for range 2 {
			wg.Go(func() {
				pair := newPair()
				for range b.N {
					pair(64)
				}
			})
		}
		wg.Wait()
	})
}

func loop(b *testing.B, name string, f func()) {
	b.Run(name, func(b *testing.B) {
		for b.Loop() {
			f()
		}
	})
}

func BenchmarkC(b *testing.B) {
	sizes(b, mallocFree)
	twice(b, func() func(int) { return mallocFree })
	b.Run("random", heap[unsafe.Pointer]{malloc, free}.replaceAtRandom)
	text := strings.Repeat("x", 63)
	loop(b, "CString", func() { cstringFree(text) })
	loop(b, "helpers", func() { helpersFree(64) })
	loop(b, "pool", getPut)
	loop(b, "tracked", func() { trackedPair(64) })
}

func BenchmarkMalloc(b *testing.B) {
	pair := func(size int) { dbgheap.Free(dbgheap.Malloc(size)) }
	sizes(b, pair)
	twice(b, func() func(int) { return pair })
	b.Run("random", heap[[]byte]{dbgheap.Malloc, dbgheap.Free}.replaceAtRandom)
}

func BenchmarkChecked(b *testing.B) {
	checked := memory.NewCheckedAllocator(cAllocator{})
	h := heap[[]byte]{checked.Allocate, checked.Free}
	sizes(b, h.pair)
	twice(b, func() func(int) { return h.pair })
	b.Run("random", h.replaceAtRandom)
}

// BenchmarkFloor is two fills and two private locks, on one hot buffer.
func BenchmarkFloor(b *testing.B) {
	newPair := func() func(int) {
		var mu sync.Mutex
		buffer := make([]byte, 64<<10)
		fills := [][]byte{bytes.Repeat([]byte{0xCD}, 4096), bytes.Repeat([]byte{0xDD}, 4096)}
		return func(size int) {
			for _, fill := range fills {
				mu.Lock()
				for rest := buffer[:size]; len(rest) > 0; {
					rest = rest[copy(rest, fill):]
				}
				mu.Unlock()
			}
		}
	}
	sizes(b, newPair())
	twice(b, newPair)
}

// A quietTest lets a benchmark end a Check many times.
type quietTest struct {
	testing.TB
	cleanup func()
}

func (t *quietTest) Cleanup(f func()) { t.cleanup = f }

func BenchmarkCheck(b *testing.B) {
	for name, others := range map[string]int{"alone": 0, "crowded": 1_000_000} {
		b.Run(name, func(b *testing.B) {
			live := make([]unsafe.Pointer, others)
			for i := range live {
				live[i] = malloc(64)
			}
			t := &quietTest{TB: b}
			for b.Loop() {
				leakgate.Check(t)
				mallocFree(64)
				t.cleanup()
			}
			for _, p := range live {
				free(p)
			}
		})
	}
}
