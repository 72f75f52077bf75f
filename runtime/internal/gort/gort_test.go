package gort

import (
	"bytes"
	"context"
	"io"
	"runtime"
	"runtime/pprof"
	"sync"
	"testing"
	"unsafe"
)

func TestHeapObject(t *testing.T) {
	kept = make([]byte, 100)
	if got := HeapObject(unsafe.Pointer(&kept[50])); got != uintptr(unsafe.Pointer(&kept[0])) || HeapObject(unsafe.Pointer(&kept)) != 0 {
		t.Errorf("got %#x", got)
	}
}

var (
	kept       []byte
	keptBuffer *bytes.Buffer
)

func TestGoroutinesAreToldApart(t *testing.T) {
	parent, self := Current(), Self()
	var wg sync.WaitGroup
	wg.Go(func() {
		if child := Current(); child.Parent != parent.ID || child.ID == parent.ID || Self() == self {
			t.Errorf("%+v, the child of %+v", child, parent)
		}
	})
	wg.Wait()
}

func TestFinalizersAreKnown(t *testing.T) {
	known := make(chan bool, 2)
	report := func() { known <- InFinalizer() && (G() == nil || RunsFinalizers(runtime.FuncForPC(StartPC()).Name())) }
	runtime.SetFinalizer(new([32]byte), func(*[32]byte) { report() })
	runtime.AddCleanup(new([32]byte), func(int) { report() }, 0)
	runtime.GC()
	if first, second := <-known, <-known; !first || !second || InFinalizer() {
		t.Error(first, second)
	}
}

func TestLabelsOffset(t *testing.T) {
	pprof.Do(context.Background(), pprof.Labels("a", "b"), func(context.Context) {
		if offset := LabelsOffset(); G() != nil && (offset == 0 || field(offset) != uintptr(Labels())) {
			t.Error(offset)
		}
	})
}

func TestReceiverOf(t *testing.T) {
	b := new(bytes.Buffer)
	keptBuffer = b
	var w io.Writer = b
	if want := uintptr(unsafe.Pointer(b)); ReceiverOf(b.Write, false) != want || ReceiverOf(w.Write, true) != want {
		t.Error("the receiver was not found")
	}
}

func TestStartLine(t *testing.T) {
	_, _, line, _ := runtime.Caller(0)
	var pc [1]uintptr
	runtime.Callers(1, pc[:])
	if frame, _ := runtime.CallersFrames(pc[:]).Next(); StartLine(frame) != line-1 {
		t.Errorf("got %d, want %d", StartLine(frame), line-1)
	}
}
