// Package gort holds all that dbgheap asks of the Go runtime beyond its
// documented API. The runtime marks the linked symbols as kept for outside
// callers (go.dev/issue/67401).
package gort

import (
	"reflect"
	"runtime"
	"strconv"
	"strings"
	"unsafe"
)

// Labels returns the identity of the calling goroutine's pprof label set,
// which the goroutines that it starts inherit.
//
//go:linkname Labels runtime/pprof.runtime_getProfLabel
func Labels() unsafe.Pointer

//go:linkname findObject runtime.findObject
func findObject(p, refBase, refOff uintptr) (base uintptr, span unsafe.Pointer, index uintptr)

// HeapObject returns the start of the Go heap object that holds p, or 0.
func HeapObject(p unsafe.Pointer) uintptr {
	base, _, _ := findObject(uintptr(p), 0, 0)
	runtime.KeepAlive(p)
	return base
}

// A Goroutine is what a traceback tells of its origin.
type Goroutine struct {
	ID, Parent int64
	Creator    runtime.Frame // the go statement
}

// Current describes the calling goroutine. It takes microseconds.
func Current() Goroutine { return parse(traceback(false)) }

// Parents maps each living goroutine to its parent. It stops the world.
func Parents() map[int64]int64 {
	parents := map[int64]int64{}
	for text := range strings.SplitSeq(traceback(true), "\n\n") {
		g := parse(text)
		parents[g.ID] = g.Parent
	}
	return parents
}

func traceback(all bool) string {
	for size := 4 << 10; ; size *= 4 {
		buf := make([]byte, size)
		if n := runtime.Stack(buf, all); n < size {
			return string(buf[:n])
		}
	}
}

func parse(text string) (g Goroutine) {
	id, _, _ := strings.Cut(strings.TrimPrefix(text, "goroutine "), " ")
	g.ID, _ = strconv.ParseInt(id, 10, 64)

	_, created, _ := strings.Cut(text, "\ncreated by ")
	function, rest, _ := strings.Cut(created, "\n\t")
	function, parent, _ := strings.Cut(function, " in goroutine ")
	g.Parent, _ = strconv.ParseInt(parent, 10, 64)
	position, _, _ := strings.Cut(rest, "\n")
	position, _, _ = strings.Cut(position, " +0x")
	if colon := strings.LastIndexByte(position, ':'); colon >= 0 {
		line, _ := strconv.Atoi(position[colon+1:])
		g.Creator = runtime.Frame{Function: function, File: position[:colon], Line: line}
	}
	return g
}

// Callers yields the return addresses on the stack, innermost first. Walking costs
// by the frame, so it goes no further than the loop asks.
func Callers(yield func(pc uintptr) bool) {
	var first [16]uintptr
	for skip, pcs := 2, first[:]; ; skip, pcs = skip+len(pcs), make([]uintptr, 4*len(pcs)) {
		n := runtime.Callers(skip, pcs)
		for _, pc := range pcs[:n] {
			if !yield(pc) {
				return
			}
		}
		if n < len(pcs) {
			return
		}
	}
}

// StartLine returns the line of the func keyword of a frame's function, or 0.
func StartLine(frame runtime.Frame) int {
	if line := reflect.ValueOf(frame).FieldByName("startLine"); line.IsValid() && line.CanInt() {
		return int(line.Int())
	}
	return 0
}

// Unwinding reports whether the deferred call that is skip frames above the
// caller was started by a panic or by runtime.Goexit, and not by a return.
func Unwinding(skip int) bool {
	var pc [1]uintptr
	runtime.Callers(skip+3, pc[:])
	frame, _ := runtime.CallersFrames(pc[:]).Next()
	return frame.Function == "runtime.gopanic" || frame.Function == "runtime.Goexit"
}

// ReceiverOf returns the first word of the receiver in a method value, or for an
// interface's method, its pointer. The compiler puts the receiver after the code's address.
//
//go:nocheckptr
func ReceiverOf(method any, ofInterface bool) uintptr {
	closure := (*[2]unsafe.Pointer)(unsafe.Pointer(&method))[1]
	if ofInterface {
		return (*[3]uintptr)(closure)[2]
	}
	return (*[2]uintptr)(closure)[1]
}
