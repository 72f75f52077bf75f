//go:build !linux

package sysmem

func Discard([]byte) bool { return false }
