package dbgheap_test

import (
	"math"
	"runtime"
	"testing"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/dbgheap"
)

// These tests hold in both builds.

func address(b []byte) uintptr { return uintptr(unsafe.Pointer(unsafe.SliceData(b))) }

func TestMallocSizes(t *testing.T) {
	var blocks [][]byte
	for size := 0; size < 6<<20; size += size/7 + 1 {
		b := dbgheap.Malloc(size)
		if b == nil || len(b) != size || cap(b) != size || address(b)%16 != 0 || dbgheap.Msize(b[:0]) != size {
			t.Fatalf("Malloc(%d) has len %d, cap %d, address %#x", size, len(b), cap(b), address(b))
		}
		for i := range b {
			b[i] = byte(len(blocks))
		}
		blocks = append(blocks, b)
	}
	for n, b := range blocks {
		for i := range b {
			if b[i] != byte(n) {
				t.Fatalf("the block of %d bytes overlaps another at %d", len(b), i)
			}
		}
		dbgheap.Free(b[:len(b)/2])
	}
}

func TestCallocZeroesReusedMemory(t *testing.T) {
	for range 3000 {
		b := dbgheap.Calloc(10, 100)
		for i := range b {
			if b[i] != 0 {
				t.Fatalf("byte %d is %#x", i, b[i])
			}
			b[i] = 1
		}
		dbgheap.Free(b)
	}
}

func TestRealloc(t *testing.T) {
	b := dbgheap.Realloc(nil, 5)
	copy(b, "hello")
	if b = dbgheap.Realloc(b[:0], 1<<20); string(b[:5]) != "hello" {
		t.Errorf("grown, it holds %q", b[:5])
	}
	if dbgheap.Realloc(b, math.MaxInt) != nil {
		t.Error("an impossible size was had")
	}
	if b = dbgheap.AlignedRealloc(b, 2, 512); string(b) != "he" || address(b)%512 != 0 {
		t.Errorf("shrunk, it holds %q at %#x", b, address(b))
	}
	if dbgheap.Realloc(b, 0) != nil {
		t.Error("size 0 did not free")
	}
}

func TestAlignedMalloc(t *testing.T) {
	for align := 1; align <= 1<<20; align *= 2 {
		for _, size := range []int{0, 1, 100, 5000} {
			b := dbgheap.AlignedMalloc(size, align)
			if len(b) != size || address(b)%uintptr(align) != 0 {
				t.Errorf("AlignedMalloc(%d, %d) has len %d at %#x", size, align, len(b), address(b))
			}
			clear(b)
			dbgheap.Free(b)
		}
	}
}

func TestBadArguments(t *testing.T) {
	if dbgheap.Malloc(math.MaxInt) != nil || dbgheap.Calloc(math.MaxInt/2, 4) != nil || dbgheap.AlignedMalloc(1, 1<<30) != nil {
		t.Error("an impossible request was met")
	}
	if dbgheap.Msize(nil) != -1 || dbgheap.Msize(make([]byte, 1)) != -1 {
		t.Error("something that is no block has a size")
	}
	dbgheap.Free(nil)
	dbgheap.Free([]byte{})
	dbgheap.Delete[int](nil)
	dbgheap.DeleteSlice[int](nil)
	for name, f := range map[string]func(){
		"Malloc":        func() { dbgheap.Malloc(-1) },
		"Calloc":        func() { dbgheap.Calloc(-1, -1) },
		"Realloc":       func() { dbgheap.Realloc(nil, -1) },
		"NewSlice":      func() { dbgheap.NewSlice[int](-1) },
		"huge NewSlice": func() { dbgheap.NewSlice[*int](math.MaxInt) },
		"alignment":     func() { dbgheap.AlignedMalloc(1, 24) },
	} {
		if !panics(f) {
			t.Errorf("%s did not panic", name)
		}
	}
}

func panics(f func()) (panicked bool) {
	defer func() { panicked = recover() != nil }()
	f()
	return false
}

type node struct {
	tag  byte
	next *node
	name string
	list []int
}

func TestNewHoldsGoPointers(t *testing.T) {
	p, s := dbgheap.New[node](), dbgheap.NewSlice[node](3)
	defer dbgheap.Delete(p)
	defer dbgheap.DeleteSlice(s)
	collected := make(chan bool, 2)
	for _, n := range []*node{p, &s[2]} {
		if n.tag != 0 || n.next != nil || n.name != "" || n.list != nil {
			t.Fatalf("not zeroed: %+v", n)
		}
		n.next = &node{tag: 7}
		runtime.AddCleanup(n.next, func(bool) { collected <- true }, true)
	}
	runtime.GC()
	runtime.GC()
	if len(collected) > 0 || p.next.tag != 7 || s[2].next.tag != 7 || cap(s) != 3 {
		t.Error("the collector took what a block points to")
	}
	dbgheap.Delete(dbgheap.New[struct{}]())
	dbgheap.DeleteSlice(dbgheap.NewSlice[node](0))
	dbgheap.DeleteSlice(dbgheap.NewSlice[struct{}](5))
}

func TestHotPathDoesNotAllocate(t *testing.T) {
	pair := func() { dbgheap.Free(dbgheap.Malloc(64)) }
	for range 100_000 { // until the quarantine is full
		pair()
	}
	if n := testing.AllocsPerRun(1, func() {
		for range 100_000 {
			pair()
		}
	}); n != 0 {
		t.Errorf("%v Go allocations in 100,000 pairs", n)
	}
}

func TestBlockUse(t *testing.T) {
	u := dbgheap.Client(0xFFFF)
	if dbgheap.Client(4) != 0x00040004 || u.Type() != dbgheap.ClientBlock || u.Subtype() != 0xFFFF || dbgheap.AnyBlock.Type() != dbgheap.AnyBlock {
		t.Errorf("Client(0xFFFF) is %#x", u)
	}
}
