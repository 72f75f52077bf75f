package sysmem

import "syscall"

// Discard gives whole pages back, and reports whether it could. They stay mapped, and read as zero.
func Discard(b []byte) bool { return syscall.Madvise(b, syscall.MADV_DONTNEED) == nil }

// Populate asks for all of b's pages at once, which costs less than a fault for each.
func Populate(b []byte) {
	const populateWrite = 23              // MADV_POPULATE_WRITE
	_ = syscall.Madvise(b, populateWrite) // before Linux 5.14 they come one by one
}
