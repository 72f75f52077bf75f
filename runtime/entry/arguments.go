package entry

import (
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/heap"
)

// PassedSlice is Passed for a slice whose first element goes to C.
func PassedSlice[S ~[]E, E any](s Site, slice S) S {
	if cap(slice) > 0 {
		CheckPassed(s, Pointer(unsafe.SliceData(slice)))
	}
	return slice
}

// Arguments holds the pointers of one stressed C call, from when they are
// evaluated until Stressed. They are kept as numbers, so that nothing moves from the
// stack to the heap for it. The zero value is empty.
type Arguments struct {
	n     int
	first [4]uintptr // so that the usual call allocates nothing
	rest  []uintptr
}

func (a *Arguments) note(p uintptr) {
	if a.n < len(a.first) {
		a.first[a.n] = p
		a.n++
	} else {
		a.rest = append(a.rest, p)
	}
}

// Noted adds p, which must be pointer-shaped, to a and returns it.
func Noted[T any](a *Arguments, p T) T {
	a.note(*(*uintptr)(Pointer(&p)))
	return p
}

// NotedSlice is Noted for a slice whose first element goes to C.
func NotedSlice[S ~[]E, E any](a *Arguments, slice S) S {
	if cap(slice) > 0 {
		a.note(uintptr(Pointer(unsafe.SliceData(slice))))
	}
	return slice
}

// Evaluated returns v. The compiler would otherwise read a variable only after
// Stressed, and so keep alive what it is a part of.
func Evaluated[T any](v T) T { return v }

// Stressed returns the last argument of a C call, once it has run Stress and
// checked the pointers in a. It leaves a empty.
func Stressed[T any](s Site, a *Arguments, last T) T {
	a.check(s)
	return last
}

func (a *Arguments) check(s Site) {
	noted := *a
	*a = Arguments{}
	Stress(s)
	for _, p := range noted.first[:noted.n] {
		heap.Process.Passed(s, p)
	}
	for _, p := range noted.rest {
		heap.Process.Passed(s, p)
	}
}
