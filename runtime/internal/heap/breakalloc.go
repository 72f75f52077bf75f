package heap

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/dbgheap/dbgheap/runtime/internal/report"
)

// breakAlloc is the request number to stop before. Users set it from a
// debugger, so its name is part of the interface (docs/debugger.md).
var breakAlloc int64

var stoppedAt int64

// SetBreakAlloc sets the request number to stop before.
func SetBreakAlloc(request int64) (previous int64) {
	mu.Lock()
	defer mu.Unlock()
	previous, breakAlloc, stoppedAt = breakAlloc, request, 0
	return previous
}

// stop traps into the debugger, once for each number. It lets go of the lock meanwhile.
func stop() {
	request := breakAlloc
	if stoppedAt == request {
		return
	}
	stoppedAt = request
	mu.Unlock()
	report.Print(fmt.Sprintf("dbgheap: breakalloc: stopping before allocation {%d}\n%s", request, debug.Stack()))
	runtime.Breakpoint()
	mu.Lock()
}
