//go:build !amd64 || race

package spin

import "sync"

// A Lock is a plain mutex here.
type Lock struct {
	sync.Mutex
	_ [56]byte // one to a cache line
}

// Contended is not known.
func (*Lock) Contended() bool { return false }
