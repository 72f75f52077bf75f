//go:build linux || darwin

package sysmem

import "syscall"

func Protect(b []byte, on bool) bool {
	prot := syscall.PROT_READ | syscall.PROT_WRITE
	if on {
		prot = syscall.PROT_NONE
	}
	return syscall.Mprotect(b, prot) == nil
}
