//go:build linux || darwin

package sysmem

import "syscall"

// Protect makes whole pages inaccessible, or accessible again, and reports whether it could.
func Protect(b []byte, on bool) bool {
	prot := syscall.PROT_READ | syscall.PROT_WRITE
	if on {
		prot = syscall.PROT_NONE
	}
	return syscall.Mprotect(b, prot) == nil
}
