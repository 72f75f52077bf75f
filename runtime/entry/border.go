package entry

import (
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/settle"
)

// Passed checks a pointer that is about to be given to C, and returns it.
// T must be a pointer type of some kind.
func Passed[T any](s Site, p T) T {
	if unsafe.Sizeof(p) == unsafe.Sizeof(uintptr(0)) {
		heap.Process.Passed(s, *(*uintptr)(unsafe.Pointer(&p)))
	}
	return p
}

// CheckPassed is Passed with no result.
func CheckPassed(s Site, p Pointer) { heap.Process.Passed(s, uintptr(p)) }

// Stress collects garbage and runs finalizers, the first few times that s is reached.
func Stress(s Site) { settle.Stress(s) }
