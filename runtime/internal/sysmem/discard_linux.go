package sysmem

import "syscall"

func Discard(b []byte) bool { return syscall.Madvise(b, syscall.MADV_DONTNEED) == nil }
