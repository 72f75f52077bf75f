package sysmem

import "os"

// ScratchFile returns an empty file that no other process can come by. Where it can,
// it has no name, and so goes with the process. Otherwise the caller removes it.
//
// Package os tells the go command of each file that a test opens, and a file
// that is gone afterwards does no harm to its cache.
func ScratchFile() (*os.File, error) {
	var err error
	for _, dir := range []string{os.TempDir(), "/dev/shm", "."} {
		var f *os.File
		if f, err = os.CreateTemp(dir, "dbgheap-"); err == nil {
			_ = os.Remove(f.Name())
			return f, nil
		}
	}
	return nil, err
}
