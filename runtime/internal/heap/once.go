package heap

import (
	"reflect"
	"runtime"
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
	var pcs [64]uintptr
	for skip, n := 0, len(pcs); n == len(pcs); skip += n {
		n = runtime.Callers(skip, pcs[:])
		for _, pc := range pcs[:n] {
			if f := runtime.FuncForPC(pc - 1); f != nil && f.Entry() == marker {
				return true
			}
		}
	}
	return false
}
