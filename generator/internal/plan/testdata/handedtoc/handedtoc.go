package handedtoc

// static void adopt(void *mapping) {}
import "C"

import (
	"syscall"
	"unsafe"
)

func use() {
	b, _ := syscall.Mmap(-1, 0, 1, 0, 0) // want wrapped syscall.Mmap noleak; skipped: a C library may unmap
	C.adopt(unsafe.Pointer(&b[0]))       // want check b[:]
}
