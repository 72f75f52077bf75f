//go:build unix

package sysmem

import "syscall"

// Map returns n bytes, or nil.
func Map(n int) []byte {
	b, err := syscall.Mmap(-1, 0, n, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_ANON|syscall.MAP_PRIVATE)
	if err != nil {
		return nil
	}
	return b
}

// Unmap takes back exactly what Map returned.
func Unmap(b []byte) {
	if syscall.Munmap(b) != nil {
		Discard(b) // at the limit on mappings, the kernel cannot split one
	}
}
