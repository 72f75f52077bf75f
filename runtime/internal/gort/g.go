package gort

import (
	"runtime"
	"unsafe"
)

// The fields of a g move from release to release, so none has its offset written
// here. Each is found by looking for a value that it is known to hold.

const (
	wordSize = unsafe.Sizeof(uintptr(0))
	gWords   = 52 // no g is smaller
)

// field returns the word at an offset into the calling goroutine's g.
//
//go:nocheckptr
//go:norace
func field(offset uintptr) uintptr { return *(*uintptr)(unsafe.Add(G(), offset)) }

// search returns the offset of the last word of the calling goroutine's g that matches, or 0.
func search(matches func(word uintptr) bool) uintptr {
	for i := uintptr(gWords - 1); i > 0 && G() != nil; i-- {
		if matches(field(i * wordSize)) {
			return i * wordSize
		}
	}
	return 0
}

// startOffset is that of g.startpc. Packages are initialised on runtime.main's goroutine.
var startOffset = search(func(pc uintptr) bool {
	f := runtime.FuncForPC(pc)
	return f != nil && f.Entry() == pc && f.Name() == "runtime.main"
})

// StartPC returns the function that the calling goroutine was started with, or 0.
func StartPC() uintptr {
	if startOffset == 0 {
		return 0
	}
	return field(startOffset)
}

// Initialising reports whether the calling goroutine is the one that initialises packages and calls main.
func Initialising() bool { return runtime.FuncForPC(StartPC()).Name() == "runtime.main" }

// RunsFinalizers reports whether a function is one in which the runtime calls
// finalizers or cleanups.
func RunsFinalizers(function string) bool {
	return function == "runtime.runFinalizers" || function == "runtime.runCleanups"
}

// InFinalizer reports whether the calling goroutine runs finalizers or cleanups.
func InFinalizer() bool { return Under(RunsFinalizers) }

// Under reports whether a function that matches is on the calling goroutine's stack.
func Under(matches func(function string) bool) bool {
	for pc := range Callers {
		if matches(runtime.FuncForPC(pc - 1).Name()) {
			return true
		}
	}
	return false
}

// RaceContext returns the field after g.startpc, or nil. In the releases that were
// tried it is the race detector's state for the goroutine; the caller verifies that.
//
//go:nocheckptr
//go:norace
func RaceContext() unsafe.Pointer {
	if startOffset == 0 {
		return nil
	}
	return *(*unsafe.Pointer)(unsafe.Add(G(), startOffset+wordSize))
}

// LabelsOffset returns the offset of g.labels, or 0. The calling goroutine must have labels.
func LabelsOffset() uintptr {
	return search(func(word uintptr) bool { return word != 0 && word == uintptr(Labels()) })
}

// Self identifies the calling goroutine among those that are alive.
func Self() uint64 {
	if g := G(); g != nil {
		return uint64(uintptr(g))
	}
	return uint64(Current().ID)
}

//go:linkname procPin runtime.procPin
func procPin() int

//go:linkname procUnpin runtime.procUnpin
func procUnpin()

// Proc returns the number of the processor that the goroutine was on a moment ago.
func Proc() int {
	p := procPin()
	procUnpin()
	return p
}
