package macros

// #cgo CFLAGS: -DOWN_HEAP
// #include "lib.h"
import "C"

func use() {
	C.free(nil)       // want skipped: free is a macro
	C.calloc(1, 1)    // want skipped: calloc is a macro
	C.realloc(nil, 1) // want C.realloc
	C.malloc(1)       // want C.malloc
}
