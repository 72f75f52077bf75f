//go:build !linux

package sysmem

// Discard gives whole pages back, and reports whether it could. They stay mapped, and read as zero.
func Discard([]byte) bool { return false }

// Populate asks for all of b's pages at once, where the system can do that.
func Populate([]byte) {}
