// Package spin has the lock of the heaps.
package spin

import (
	"math"
	"runtime"
	"sync"
	"sync/atomic"
)

// A Lock is held for tens of nanoseconds, so that its own atomic instructions are
// a large part of a call. Where a plain store can release it, this one has a single one.
//
// Nobody is woken, so one waiter polls and the others queue behind it. While two
// cores keep colliding the waiter stays away for longer, up to some microseconds:
// each change of hands moves all the heap's hot cache lines to the other core.
type Lock struct {
	held  uint32 // 0, or the purpose that it was locked for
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
func (l *Lock) Lock() { l.LockFor(math.MaxUint32) }

// LockFor is Lock with a purpose, any number but 0, for others to see.
func (l *Lock) LockFor(purpose uint32) {
	if !l.TryLock(purpose) {
		l.wait(purpose)
	}
}

// TryLock is LockFor without the wait.
func (l *Lock) TryLock(purpose uint32) bool { return atomic.CompareAndSwapUint32(&l.held, 0, purpose) }

// Holder returns the purpose that the lock was held for a moment ago, or 0.
func (l *Lock) Holder() uint32 { return atomic.LoadUint32(&l.held) }

// Unlock releases the lock.
func (l *Lock) Unlock() {
	l.turns++
	if storeReleases {
		l.held = 0
	} else {
		atomic.StoreUint32(&l.held, 0)
	}
}

func (l *Lock) wait(purpose uint32) {
	l.waiters.Lock()
	defer l.waiters.Unlock()
	for looks := 1; ; looks++ {
		for range l.patience {
		}
		if l.Holder() == 0 && l.TryLock(purpose) {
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
