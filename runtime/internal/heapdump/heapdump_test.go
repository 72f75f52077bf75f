//go:build !wasm

package heapdump

import (
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"
)

var kept, dropped *[8]uintptr

func TestADumpHasLiveValuesAndNoOthers(t *testing.T) {
	mark := uintptr(time.Now().UnixNano()) | 1
	kept, dropped = &[8]uintptr{3: ^mark}, &[8]uintptr{3: ^(mark + 2)}
	dropped = nil
	var sawKept, sawDropped, sawFrame, inArenas bool
	threads := 0
	err := Visit(Visitor{
		Arenas: func(from, to uintptr) { inArenas = uintptr(unsafe.Pointer(kept))-from < to-from },
		Object: func(mem []byte, _ bool) {
			if len(mem) == int(unsafe.Sizeof(*kept)) {
				word := ^Word(mem[3*unsafe.Sizeof(mark):])
				sawKept, sawDropped = sawKept || word == mark, sawDropped || word == mark+2
			}
		},
		Frame: func(_ int64, function string, _ []byte, _ []int) {
			sawFrame = sawFrame || strings.HasSuffix(function, t.Name())
		},
		Thread: func(uintptr, int) { threads++ },
	})
	if err != nil || !sawKept || sawDropped || !sawFrame || !inArenas || threads == 0 {
		t.Error(err, sawKept, sawDropped, sawFrame, inArenas, threads)
	}
}

func TestABadDumpIsAnError(t *testing.T) {
	for _, dump := range []string{"", "not a heap dump at all", header, header + "\x01\x01\x7f", header + "\x63"} {
		if read(strings.NewReader(dump), Visitor{}) == nil {
			t.Errorf("%q was read", dump)
		}
	}
}

var (
	outsideHeap [64]byte
	overwritten = new(*byte)
)

func TestOverwrittenPointersAreNotInTheDump(t *testing.T) {
	var collected atomic.Bool
	go func() {
		for range 3 {
			runtime.GC()
		}
		collected.Store(true)
	}()
	for i := 0; !collected.Load(); i++ {
		*overwritten = &outsideHeap[33+i%2]
		if i%1024 == 0 {
			runtime.Gosched() // for where signals cannot preempt
		}
	}
	*overwritten = nil
	err := Visit(Visitor{Object: func(mem []byte, _ bool) {
		for i := 0; i+8 <= len(mem); i += 4 {
			if Word(mem[i:]) == uintptr(unsafe.Pointer(&outsideHeap[33])) {
				t.Fatalf("an object of %d bytes has it at offset %d", len(mem), i)
			}
		}
	}})
	if err != nil {
		t.Fatal(err)
	}
}
