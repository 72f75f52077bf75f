//go:build !linux || !amd64

package sysmem

// RecordAccess would note whether a bad access was a read or a write.
func RecordAccess(string) {}
