//go:build !amd64 || race

package heap

import "sync"

type lock struct{ sync.Mutex }

func (*lock) contended() bool { return false }
