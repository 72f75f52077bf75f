package unmap

import "syscall"

func Close(b []byte) error { return syscall.Munmap(b) }
