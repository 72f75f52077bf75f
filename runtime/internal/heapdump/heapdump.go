// Package heapdump reads what debug.WriteHeapDump writes. After a collection that is
// the live Go values and no others, which a scan of Go's raw memory could not tell apart.
package heapdump

import (
	"encoding/binary"
	"io"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/sysmem"
)

// MaxHeap is the largest Go heap that is dumped only to improve a message.
const MaxHeap = 256 << 20

// A Visitor is given the parts of a dump. The memory is good only during the call. Any field may be nil.
type Visitor struct {
	// Arenas gives the range of addresses that holds Go's heap and stacks.
	Arenas func(from, to uintptr)
	// Object gives a heap object, in pieces if it is large.
	Object func(mem []byte, hasPointers bool)
	// Frame gives a stack frame, with the offsets of the pointers that are live in it.
	Frame func(goroutine int64, function string, mem []byte, pointers []int)
	// Thread gives the address of the runtime's record of a thread, and the system's id for it.
	Thread func(m uintptr, id int)
}

// Visit collects garbage, dumps the heap to a file with no name, and reads that.
func Visit(v Visitor) error {
	f, err := sysmem.ScratchFile()
	if err != nil {
		return err
	}
	defer func() {
		_ = f.Close()
		_ = os.Remove(f.Name()) // where an open file cannot lose its name
	}()
	runtime.GC()
	debug.WriteHeapDump(f.Fd())
	if _, err := f.Seek(0, io.SeekStart); err != nil {
		return err
	}
	return read(f, v)
}

// TinyWords yields the words of the live slots in which Go packs values that are
// smaller than 16 bytes and hold no pointer. It yields nothing if that would be slow, or fails.
func TinyWords(yield func(uintptr)) {
	const slot, word = 16, int(unsafe.Sizeof(uintptr(0)))
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	if metrics.Read(live); live[0].Value.Uint64() > MaxHeap || runtime.GOARCH == "wasm" {
		return
	}
	_ = Visit(Visitor{Object: func(mem []byte, hasPointers bool) {
		for i := 0; len(mem) == slot && !hasPointers && i < slot; i += word {
			yield(Word(mem[i:]))
		}
	}})
}

// Word returns the word at the start of b, which need not be aligned.
func Word(b []byte) uintptr {
	if unsafe.Sizeof(uintptr(0)) == 4 {
		return uintptr(binary.NativeEndian.Uint32(b))
	}
	return uintptr(binary.NativeEndian.Uint64(b))
}
