// Probe measures the debug heap with many live blocks of 64 bytes. It prints one
// name and figure on each line, and needs Linux.
package main

import (
	"fmt"
	"io"
	"log"
	"os"
	"runtime"
	"runtime/metrics"
	"strconv"
	"strings"
	"time"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/dbgheap"
)

func main() {
	n, err := strconv.Atoi(os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	perBlock := func(name string, f func()) {
		start := time.Now()
		f()
		fmt.Println(name, float64(time.Since(start))/float64(n))
	}
	blocks := make([]uintptr, n) // not pointers, which the collector would scan
	for i := range blocks {
		blocks[i] = 1
	}
	block := func(i int) []byte { return unsafe.Slice(*(**byte)(unsafe.Pointer(&blocks[i])), 64) }

	memory, scan := resident(), scannable()
	perBlock("alloc", func() {
		for i := range blocks {
			blocks[i] = uintptr(unsafe.Pointer(&dbgheap.Malloc(64)[0]))
		}
	})
	fmt.Println("extra", (resident()-memory)/float64(n)-64)
	fmt.Println("scan", (scannable()-scan)/float64(n))
	perBlock("check", func() {
		if err := dbgheap.CheckMemory(); err != nil {
			log.Fatal(err)
		}
	})
	perBlock("report", func() {
		if err := dbgheap.WriteLiveBlocks(io.Discard); err != nil {
			log.Fatal(err)
		}
	})
	perBlock("free", func() {
		for i := range blocks {
			dbgheap.Free(block(i))
		}
	})
	fmt.Println("left", (resident()-memory)/(1<<20))
	runtime.KeepAlive(blocks)
}

func resident() float64 {
	text, err := os.ReadFile("/proc/self/statm")
	if err != nil {
		log.Fatal(err)
	}
	pages, _ := strconv.Atoi(strings.Fields(string(text))[1])
	return float64(pages * os.Getpagesize())
}

func scannable() float64 {
	runtime.GC()
	sample := []metrics.Sample{{Name: "/gc/scan/heap:bytes"}}
	metrics.Read(sample)
	return float64(sample[0].Value.Uint64())
}
