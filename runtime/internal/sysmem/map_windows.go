package sysmem

import (
	"syscall"
	"unsafe"
)

const (
	memCommitReserve = 0x3000
	memRelease       = 0x8000
	pageNoAccess     = 0x01
	pageReadWrite    = 0x04
)

var (
	kernel32       = syscall.NewLazyDLL("kernel32.dll")
	virtualAlloc   = kernel32.NewProc("VirtualAlloc")
	virtualFree    = kernel32.NewProc("VirtualFree")
	virtualProtect = kernel32.NewProc("VirtualProtect")
)

// Map returns n bytes, or nil.
func Map(n int) []byte {
	addr, _, _ := virtualAlloc.Call(0, uintptr(n), memCommitReserve, pageReadWrite)
	if addr == 0 {
		return nil
	}
	return unsafe.Slice(*(**byte)(unsafe.Pointer(&addr)), n)
}

// Unmap takes back exactly what Map returned.
func Unmap(b []byte) {
	_, _, _ = virtualFree.Call(uintptr(unsafe.Pointer(&b[0])), 0, memRelease)
}

// Protect makes whole pages inaccessible, or accessible again, and reports whether it could.
func Protect(b []byte, on bool) bool {
	prot, old := uintptr(pageReadWrite), uint32(0)
	if on {
		prot = pageNoAccess
	}
	ok, _, _ := virtualProtect.Call(uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)), prot, uintptr(unsafe.Pointer(&old)))
	return ok != 0
}
