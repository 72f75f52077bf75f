// Crowd has many goroutines allocate and free. Its arguments are "each" or "handed",
// and a number of goroutines. It prints the processor's nanoseconds for a pair, and
// the peak resident KiB. With "handed", half allocate and the other half free.
package main

import (
	"fmt"
	"log"
	"os"
	"strconv"
	"sync"
	"syscall"

	"github.com/dbgheap/dbgheap/runtime/dbgheap"
)

const pairs = 8 << 20

func main() {
	goroutines, err := strconv.Atoi(os.Args[2])
	if err != nil {
		log.Fatal(err)
	}
	var wg sync.WaitGroup
	if os.Args[1] == "each" {
		for range goroutines {
			wg.Go(func() { each(pairs / goroutines) })
		}
	} else {
		for range goroutines / 2 {
			handed(&wg, pairs/(goroutines/2))
		}
	}
	wg.Wait()
	var used syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &used); err != nil {
		log.Fatal(err)
	}
	fmt.Println(float64(used.Utime.Nano()+used.Stime.Nano())/pairs, used.Maxrss)
}

func each(n int) {
	for range n {
		dbgheap.Free(dbgheap.Malloc(64))
	}
}

// handed passes blocks in batches, or the channel would be what is measured.
func handed(wg *sync.WaitGroup, n int) {
	type batch [512][]byte
	full, empty := make(chan *batch, 4), make(chan *batch, 4)
	for range cap(empty) {
		empty <- new(batch)
	}
	wg.Go(func() {
		for range n / len(batch{}) {
			b := <-empty
			for i := range b {
				b[i] = dbgheap.Malloc(64)
			}
			full <- b
		}
		close(full)
	})
	wg.Go(func() {
		for b := range full {
			for _, block := range b {
				dbgheap.Free(block)
			}
			empty <- b
		}
	})
}
