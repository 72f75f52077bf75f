package exit

import (
	"slices"
	"sync"
	"testing"
	"time"
)

func TestASecondExitWaitsForTheFirst(t *testing.T) {
	inside, proceed := make(chan bool), make(chan bool)
	ended := make(chan int, 2) // the race detector is not shown the lock that is under test
	Gate.Store(new(func(code int) int {
		if code == 1 {
			inside <- true
			<-proceed
		}
		ended <- code
		return code
	}))
	defer Gate.Store(nil)
	var wg sync.WaitGroup
	wg.Go(func() { Code(1) })
	<-inside
	wg.Go(func() { Code(0) })
	time.Sleep(10 * time.Millisecond)
	close(proceed)
	wg.Wait()
	if order := []int{<-ended, <-ended}; !slices.Equal(order, []int{1, 0}) {
		t.Error(order)
	}
}
