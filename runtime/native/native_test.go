//go:build cgo && linux && (amd64 || arm64)

package native_test

import (
	"encoding/binary"
	"runtime"
	"testing"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/cbridge"
	"github.com/dbgheap/dbgheap/runtime/entry"
	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
	"github.com/dbgheap/dbgheap/runtime/internal/settle"
	_ "github.com/dbgheap/dbgheap/runtime/native"
	"github.com/dbgheap/dbgheap/runtime/native/testdata/clib"
)

// findings returns what is reported while f runs and in a check after it.
func findings(f func()) (found []finding.Finding) {
	report.SetHook(func(f *finding.Finding, _ string) bool {
		found = append(found, *f)
		return true
	})
	defer report.SetHook(nil)
	f()
	heap.Process.CheckAtExit()
	return found
}

func poke(p unsafe.Pointer, offset int) { *(*byte)(unsafe.Add(p, offset)) = 1 }

// flush pushes all earlier blocks out of this thread's quarantine.
func flush() {
	for range 10 {
		clib.Free(clib.Alloc(200 << 10))
	}
}

var variable [4]uintptr

func TestCNotesEachFault(t *testing.T) {
	runtime.LockOSThread() // each thread has its own quarantine
	defer runtime.UnlockOSThread()
	for name, c := range map[string]struct {
		want finding.Kind
		do   func(p unsafe.Pointer)
	}{
		"correct":           {"", func(p unsafe.Pointer) { poke(p, 0); poke(p, 23); clib.Free(p); flush() }},
		"overrun":           {finding.Overrun, func(p unsafe.Pointer) { poke(p, 24); clib.Free(p) }},
		"underrun":          {finding.Underrun, func(p unsafe.Pointer) { poke(p, -1); clib.Free(p) }},
		"overrun, live":     {finding.Overrun, func(p unsafe.Pointer) { poke(p, 24) }},
		"write, in a check": {finding.WriteAfterFree, func(p unsafe.Pointer) { clib.Free(p); poke(p, 9) }},
		"write, on leaving": {finding.WriteAfterFree, func(p unsafe.Pointer) { clib.Free(p); poke(p, 9); flush() }},
		"twice":             {finding.DoubleFree, func(p unsafe.Pointer) { clib.Free(p); clib.Free(p) }},
		"interior":          {finding.InvalidFree, func(p unsafe.Pointer) { clib.Free(unsafe.Add(p, 8)) }},
		"a variable":        {finding.InvalidFree, func(unsafe.Pointer) { clib.Free(unsafe.Pointer(&variable)) }},
		"new":               {finding.MismatchedFree, func(unsafe.Pointer) { clib.Free(clib.New(8)) }},
		"passed":            {finding.UseAfterFree, func(p unsafe.Pointer) { clib.Free(p); entry.CheckPassed(entry.At("x.go", 1), p) }},
	} {
		got := findings(func() { c.do(clib.Alloc(24)) })
		if c.want == "" && got != nil || c.want != "" && (len(got) != 1 || got[0].Kind != c.want) {
			t.Errorf("%s: %+v", name, got)
		}
	}
}

func TestLargeBlocksAreCheckedOnLeavingQuarantine(t *testing.T) {
	runtime.LockOSThread() // each thread has its own quarantine
	defer runtime.UnlockOSThread()
	const size = 1 << 20 // only its edges are filled
	for _, offset := range []int{0, size - 1} {
		got := findings(func() {
			written, leftAlone := clib.Alloc(size), clib.Alloc(size)
			clib.Free(written)
			clib.Free(leftAlone)
			poke(written, offset)
			flush()
		})
		if len(got) != 1 || got[0].Kind != finding.WriteAfterFree || got[0].Offset != int64(offset) {
			t.Errorf("offset %d: %+v", offset, got)
		}
	}
}

func TestCFreesGoBlocks(t *testing.T) {
	here, before := entry.At("x.go", 1), heap.Process.Checkpoint()
	got := findings(func() {
		p := cbridge.Malloc(here, 8)
		clib.Free(p)
		poke(p, 3)
		cbridge.Free(here, p)
	})
	if len(got) != 2 || got[0].Kind != finding.DoubleFree || !got[0].Free.FromC || got[1].Kind != finding.WriteAfterFree || heap.Process.Checkpoint().InUse != before.InUse {
		t.Errorf("%+v", got)
	}
}

func TestGoFreesCBlocksAtItsOwnSite(t *testing.T) {
	got := findings(func() {
		p := clib.Alloc(8)
		cbridge.Free(entry.At("x.go", 1), p)
		cbridge.Free(entry.At("x.go", 2), p)
	})
	if len(got) != 1 || got[0].Free != (finding.Call{Site: finding.Site{File: "x.go", Line: 1}}) || got[0].Again.Line != 2 {
		t.Errorf("%+v", got)
	}
}

func TestTheRarerCalls(t *testing.T) {
	if got := findings(func() {
		if !clib.Corners() {
			t.Error("a call gave the wrong result")
		}
	}); got != nil {
		t.Errorf("%+v", got)
	}
}

var (
	asPointer unsafe.Pointer
	asBytes   = make([]byte, 20)
)

func TestALeakIsABlockThatNothingLeadsTo(t *testing.T) {
	scope, before := heap.Scope{Since: heap.Process.EndStartup()}, heap.Process.Checkpoint()
	_, _, line, _ := runtime.Caller(0)
	clib.Lose(111)
	clib.Keep(222)
	asPointer = clib.Alloc(333)
	binary.NativeEndian.PutUint64(asBytes[3:], uint64(uintptr(clib.Alloc(444))))
	got := settle.Leaks(heap.Process, scope, func(finding.Finding) bool { return false })
	if len(got) != 1 || got[0].Bytes != 111 || got[0].Alloc.Line != line+1 || !got[0].Native {
		t.Errorf("%+v", got)
	}
	if tally := heap.Process.Tally(); tally.Held != 4 || heap.Process.Checkpoint() != before {
		t.Errorf("%+v", tally)
	}
}
