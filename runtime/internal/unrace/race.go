//go:build race

package unrace

import (
	"runtime"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/gort"
)

// Enabled reports whether this build has the race detector.
const Enabled = true

// threadState is the start of ThreadSanitizer's struct of that name, in its version 3.
type threadState struct {
	fastState  uint32
	ignoreSync int32
}

const ignoreAccesses = 1 << 31 // in fastState

var usable = !selfCheck && recognised()

// recognised reports whether the goroutine's state is where, and what, we expect.
//
//go:norace
//go:nocheckptr
func recognised() bool {
	state := (*threadState)(gort.RaceContext())
	if uintptr(unsafe.Pointer(state)) < 1<<16 || state.ignoreSync != 0 || state.fastState&ignoreAccesses != 0 {
		return false
	}
	runtime.RaceDisable()
	counted := state.ignoreSync == 1
	runtime.RaceEnable()
	return counted && state.ignoreSync == 0
}

// Works reports whether dbgheap hides no races in this build.
func Works() bool { return usable }

//go:norace
//go:nocheckptr
func set(hidden bool) (before State) {
	if !usable {
		return State{}
	}
	state := (*threadState)(gort.RaceContext())
	switch before.hidden = state.fastState&ignoreAccesses != 0; {
	case hidden == before.hidden:
	case hidden:
		runtime.RaceDisable()
		state.fastState |= ignoreAccesses
	default:
		state.fastState &^= ignoreAccesses
		runtime.RaceEnable()
	}
	return before
}

// Write tells the detector of a write that does not happen.
func Write(b []byte) { runtime.RaceWriteRange(unsafe.Pointer(unsafe.SliceData(b)), len(b)) }

// Release and Acquire order goroutines for the detector, as a lock at p would.
func Release(p unsafe.Pointer) { runtime.RaceReleaseMerge(p) }

// Acquire is explained at Release.
func Acquire(p unsafe.Pointer) { runtime.RaceAcquire(p) }
