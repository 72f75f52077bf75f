package bypassed

import (
	"runtime"
	"runtime/cgo"
	"syscall"
)

func use(owner *int) {
	h := cgo.NewHandle(1)                           // want wrapped runtime/cgo.NewHandle noleak
	runtime.AddCleanup(owner, cgo.Handle.Delete, h) // want skipped: method expression, so leaks are not reported
	syscall.Mmap(-1, 0, 1, 0, 0)                    // want wrapped syscall.Mmap noleak
	syscall.Syscall(syscall.SYS_MUNMAP, 0, 0, 0)    // want skipped: Mmap may be bypassed; skipped: Munmap may be bypassed
}
