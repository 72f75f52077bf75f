package sysmem

import (
	"os"
	"syscall"
	"unsafe"
)

// The Go runtime prints the address of a bad access but not its direction. A
// handler of a few instructions, in front of the runtime's, notes it.
//
//nolint:unused // by the assembly
var (
	accessNote  *byte   // in a shared mapping, so that it outlives the process
	nextHandler uintptr // the runtime's
)

func accessHandler() //nolint:unused // by the assembly
func accessHandlerAddr() uintptr

// RecordAccess makes each SIGSEGV leave one byte in the named file: 1 for a
// read, 2 for a write. If it cannot, the file tells nothing.
func RecordAccess(name string) {
	if os.WriteFile(name, []byte{0}, 0o666) != nil {
		return
	}
	f, err := os.OpenFile(name, os.O_RDWR, 0)
	if err != nil {
		return
	}
	defer func() { _ = f.Close() }()
	note, err := syscall.Mmap(int(f.Fd()), 0, 1, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_SHARED)
	if err != nil {
		return
	}
	var action struct{ handler, flags, restorer, mask uintptr }
	const sigaction, segv, maskSize = syscall.SYS_RT_SIGACTION, uintptr(syscall.SIGSEGV), 8
	_, _, errno := syscall.RawSyscall6(sigaction, segv, 0, uintptr(unsafe.Pointer(&action)), maskSize, 0, 0)
	if errno != 0 || action.handler <= 1 {
		return
	}
	accessNote, nextHandler, action.handler = &note[0], action.handler, accessHandlerAddr()
	_, _, _ = syscall.RawSyscall6(sigaction, segv, uintptr(unsafe.Pointer(&action)), 0, maskSize, 0, 0)
}
