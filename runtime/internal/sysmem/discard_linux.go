package sysmem

import "syscall"

// Discard gives whole pages back, and reports whether it could. They stay mapped, and read as zero.
func Discard(b []byte) bool { return syscall.Madvise(b, syscall.MADV_DONTNEED) == nil }
