//go:build cgo

package cbridge

import (
	"errors"
	"syscall"
	"testing"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

var here = site.At("bridge_test.go", 1)

func TestTheCallsKeepCgosRules(t *testing.T) {
	before := heap.Process.Checkpoint()
	text := Realloc(here, CString(here, "abc"), 100)
	if got := unsafe.Slice((*byte)(text), 4); string(got) != "abc\x00" {
		t.Errorf("%q", got)
	}
	empty, zeros := Malloc(here, 0), Calloc(here, 4, 4)
	if empty == nil || *(*[16]byte)(zeros) != [16]byte{} {
		t.Error(empty, zeros)
	}
	if p, err := CallocErrno(here, 1<<40, 1<<40); p != nil || !errors.Is(err, syscall.ENOMEM) {
		t.Error(p, err)
	}
	for _, p := range []Pointer{text, empty, zeros, nil, CBytes(here, nil), Realloc(here, realMalloc(8), 64)} {
		Free(here, p)
	}
	if after := heap.Process.Checkpoint(); after.InUse != before.InUse || after.Issued != before.Issued+5 {
		t.Errorf("%+v, then %+v", before, after)
	}
}

func TestNativeBlocksAreOffUnlessLinked(t *testing.T) {
	p := realMalloc(8)
	defer Free(here, p)
	if heap.Process.Native().Holds(uintptr(p)) && heap.Process.Tally().Native > 0 {
		t.Error("malloc is checked in a program that does not import package native")
	}
}
