//go:build !dbgheap

package main

import (
	"bytes"

	"github.com/dbgheap/dbgheap/runtime/dbgheap"
)

const recordSize = 64

// A Record is a line of text, off the Go heap, in a list.
type Record struct {
	text []byte
	prev *Record
}

// addNewRecord allocates for its caller, so a leak is the caller's.
//
//dbgheap:helper client=4
func addNewRecord(prev *Record, name string) *Record {
	text := dbgheap.Malloc(recordSize)
	copy(text[:recordSize-1], "name="+name+"\x00")
	return &Record{text, prev}
}

func (r *Record) String() string {
	text, _, _ := bytes.Cut(r.text, []byte{0})
	return string(text)
}

func freeRecords(r *Record) {
	for ; r != nil; r = r.prev {
		dbgheap.Free(r.text)
	}
}
