package spin

import (
	"sync"
	"testing"
)

func TestLockExcludes(t *testing.T) {
	var l Lock
	var wg sync.WaitGroup
	count := 0
	for range 4 {
		wg.Go(func() {
			for range 20_000 {
				l.Lock()
				count++
				l.Unlock()
			}
		})
	}
	if wg.Wait(); count != 80_000 {
		t.Error(count)
	}
}

func TestHolderShowsThePurpose(t *testing.T) {
	var l Lock
	if l.LockFor(3); l.TryLock(4) || l.Holder() != 3 {
		t.Error("the lock is not held for 3")
	}
	if l.Unlock(); l.Holder() != 0 || !l.TryLock(4) {
		t.Error("the lock is not free")
	}
}
