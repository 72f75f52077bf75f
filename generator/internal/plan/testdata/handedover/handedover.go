package handedover

import (
	"runtime/cgo"
	"syscall"

	"example.com/lib/unmap"
)

func use() {
	var d interface{ Delete() } = cgo.NewHandle(1) // want wrapped runtime/cgo.NewHandle noleak
	d.Delete()                                     // want skipped: through an interface
	b, _ := syscall.Mmap(-1, 0, 1, 0, 0)           // want wrapped syscall.Mmap noleak
	unmap.Close(b)
}
