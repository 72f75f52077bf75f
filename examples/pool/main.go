//go:build !dbgheap

// Pool formats greetings in pooled buffers. With an argument, it makes one of
// three mistakes that a plain build lets pass: stale, twice or late.
package main

import (
	"bytes"
	"fmt"
	"os"
	"sync"
)

//go:generate go tool dbgheapgen

//dbgheap:pool
var buffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

func greet(name, mistake string) []byte {
	buf := buffers.Get().(*bytes.Buffer)
	buf.Reset()
	buf.WriteString("hello, " + name)
	greeting := buf.Bytes()
	if mistake != "stale" {
		greeting = bytes.Clone(greeting)
	}
	buffers.Put(buf)

	switch mistake {
	case "twice":
		buffers.Put(buf)
	case "late":
		buf.WriteByte('!')
	}
	return greeting
}

func main() {
	mistake := ""
	if len(os.Args) > 1 {
		mistake = os.Args[1]
	}
	fmt.Printf("%q\n", greet("pool", mistake))
}
