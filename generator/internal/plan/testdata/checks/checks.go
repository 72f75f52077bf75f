package checks

/*
#include <stdlib.h>
typedef struct { int n; char name[8]; } flat;
static void any(void *p, int n) {}
static void chars(char *p, int n) {}
static void drop(void *p) {}
static void *make(void *from) { return 0; }
*/
import "C"

import "unsafe"

//dbgheap:alloc C.make block=1 noleak
//dbgheap:free C.drop

type holder struct {
	p     *C.char
	inner struct{ n int }
	array [4]byte
}

func next() C.int { return 0 }

func use(h *holder, f *C.flat, p unsafe.Pointer, b []byte, s string, i int) {
	C.any(p, 0) // want check p
	C.any(nil, 0)
	C.any(unsafe.Pointer(h.p), 0)                 // want check unsafe.Pointer(h.p)
	C.any(unsafe.Pointer(&h.inner.n), 0)          // want check h
	C.any(unsafe.Pointer(&b[0]), 0)               // want check b[:]
	C.any(unsafe.Pointer(unsafe.SliceData(b)), 0) // want check b[:]
	C.any(unsafe.Pointer(&b[i]), 0)
	C.any(unsafe.Pointer(&h.array[0]), 0)
	C.any(unsafe.Pointer(&i), 0)
	C.any(unsafe.Pointer(unsafe.SliceData(h.array[:])), 0)
	C.any(unsafe.Pointer(unsafe.StringData(s)), 0)
	C.any(unsafe.Pointer(uintptr(i)), 0)
	C.GoString(&f.name[0]) // want check &f.name[0]
	C.GoBytes(p, 1)        // want check p
	defer C.any(p, 0)      // want check p
	_, _ = C.any(p, 0)     // want check p

	// next might change h.p, which the compiler reads after it, unless cgo orders the arguments.
	C.chars(h.p, next())
	C.any(unsafe.Pointer(h.p), next()) // want check unsafe.Pointer(h.p)
	C.chars(h.p, C.int(len(b)))        // want check h.p
	local, captured := h.p, h.p
	C.chars(local, next()) // want check local
	C.chars(captured, func() C.int { captured = nil; return 0 }())

	C.chars(C.CString(s), 0) // want C.CString
	C.free(p)                // want C.free
	C.drop(C.make(p))        // want wrapped C.drop; wrapped C.make; check p
}
