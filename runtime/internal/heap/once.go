package heap

import (
	"reflect"
	"runtime"

	"github.com/dbgheap/dbgheap/runtime/internal/gort"
)

// runningOnces counts the calls of RunOnce under way. Only then is it worth
// looking for one on the stack.
var runningOnces int

// RunOnce calls f, the function of a package-level sync.Once. What it allocates
// is start-up memory.
func RunOnce(f func()) {
	addOnces(1)
	defer addOnces(-1)
	onceMarker(f)
}

//go:noinline
func onceMarker(f func()) { f() }

func addOnces(n int) {
	mu.Lock()
	defer mu.Unlock()
	runningOnces += n
	refreshAttention()
}

func underOnce() bool {
	mu.Lock()
	running := runningOnces
	mu.Unlock()
	if running == 0 {
		return false
	}
	marker := reflect.ValueOf(onceMarker).Pointer()
	for pc := range gort.Callers {
		if f := runtime.FuncForPC(pc - 1); f != nil && f.Entry() == marker {
			return true
		}
	}
	return false
}
