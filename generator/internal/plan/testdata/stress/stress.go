package stress

// static int f(void *p, int n, int shifted, int constant) { return 0; }
import "C"

import "unsafe"

type holder struct {
	p unsafe.Pointer
	n C.int
}

var global holder

var _ = C.f(global.p, global.n, 0, 0) // want check global.p

func use(h *holder, shift int) {
	switch {
	case C.f(h.p, h.n, 1<<shift, 2) > 0: // want stress h.p, =h.n
		C.f(nil, h.n, 0, 0)
	}
	defer C.f(h.p, h.n, 0, 0) // want check h.p
}
