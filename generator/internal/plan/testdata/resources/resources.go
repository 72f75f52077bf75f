package resources

import (
	"runtime/cgo"
	"syscall"
)

func use() {
	h := cgo.NewHandle(1) // want wrapped runtime/cgo.NewHandle
	later := h.Delete     // want wrapped runtime/cgo.Handle.Delete
	defer later()
	(&h).Delete()                        // want wrapped runtime/cgo.Handle.Delete
	b, _ := syscall.Mmap(-1, 0, 1, 0, 0) // want wrapped syscall.Mmap
	syscall.Munmap(b)                    // want wrapped syscall.Munmap
}
