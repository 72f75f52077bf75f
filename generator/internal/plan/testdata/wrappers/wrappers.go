package wrappers

import "sync"

//dbgheap:pool
var numbers sync.Pool

// The header is new, but the array is the caller's.
func release(s []int) { // want helper release_dbg
	numbers.Put(&s) // want pool example.com/m/wrappers.numbers
}

// The pointer is to a copy, which the caller never had.
func releaseCopy(n int) {
	numbers.Put(&n) // want pool example.com/m/wrappers.numbers
}
