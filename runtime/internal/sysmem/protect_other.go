//go:build !linux && !darwin && !windows

package sysmem

func Protect([]byte, bool) bool { return false }
