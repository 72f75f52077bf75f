//go:build !dbgheap

// Package dict binds a small C library. Memory crosses the border both ways: C
// frees the values that Go allocates, and Go frees the copies that C returns.
package dict

// #include <stdlib.h>
// #include "dict.h"
import "C"

import "unsafe"

//go:generate go tool dbgheapgen
//dbgheap:gate

// A Dict maps strings to strings, in C memory.
type Dict struct{ c *C.dict }

// New returns an empty Dict, which must be closed.
func New() *Dict { return &Dict{C.dict_new()} }

// Close frees d and all in it.
func (d *Dict) Close() { C.dict_close(d.c) }

// Put sets the value of a key.
func (d *Dict) Put(key, value string) {
	ckey := C.CString(key)
	defer C.free(unsafe.Pointer(ckey))
	C.dict_put(d.c, ckey, C.CString(value))
}

// Get returns the value of a key.
func (d *Dict) Get(key string) (value string, ok bool) {
	ckey := C.CString(key)
	defer C.free(unsafe.Pointer(ckey))
	cvalue := C.dict_get(d.c, ckey)
	defer C.free(unsafe.Pointer(cvalue))
	return C.GoString(cvalue), cvalue != nil
}
