//go:build !linux && !darwin && !windows

package sysmem

// Protect makes whole pages inaccessible, or accessible again, and reports whether it could.
func Protect([]byte, bool) bool { return false }
