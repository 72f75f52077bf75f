//go:build !race

package spin

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// A Lock is held for tens of nanoseconds, so that its own atomic instructions are
// a large part of a call. This one has a single one: on amd64 a plain store is
// ordered after all that came before it, and so can release the lock.
//
// Nobody is woken, so one waiter polls and the others queue behind it. While two
// cores keep colliding the waiter stays away for longer, up to some microseconds:
// each change of hands moves all the heap's hot cache lines to the other core.
type Lock struct {
	held  uint32
	turns uint32 // times taken

	_         [64]byte
	waiters   sync.Mutex
	lastTurns uint32 // turns at the last collision
	patience  int    // idle loops before a look
}

const (
	minPatience = 1 << 7
	maxPatience = 1 << 18
)

// Lock takes the lock.
func (l *Lock) Lock() {
	if !atomic.CompareAndSwapUint32(&l.held, 0, 1) {
		l.wait()
	}
}

// Unlock releases it.
func (l *Lock) Unlock() {
	l.turns++
	l.held = 0
}

// Contended reports whether cores have been taking turns of late. The caller holds the lock.
func (l *Lock) Contended() bool { return l.turns-l.lastTurns < 1<<15 }

func (l *Lock) wait() {
	l.waiters.Lock()
	defer l.waiters.Unlock()
	for looks := 1; ; looks++ {
		for range l.patience {
		}
		if atomic.LoadUint32(&l.held) == 0 && atomic.CompareAndSwapUint32(&l.held, 0, 1) {
			break
		}
		if looks >= 8 {
			runtime.Gosched() // the holder has a long job, or is not running
		}
	}
	// If the other core used the whole wait to take turns, it will go on doing so.
	if int(l.turns-l.lastTurns) > l.patience/1024+1 && int(l.turns-l.lastTurns) < 64+l.patience {
		l.patience = min(2*l.patience+minPatience, maxPatience)
	} else {
		l.patience /= 2
	}
	l.lastTurns = l.turns
}
