package calls

// #cgo nocallback strdup
// #include <stdlib.h>
// #include <string.h>
import "C"

import (
	"log"
	"os"
	"sync"
	"unsafe"
)

var once sync.Once

func text(s string) *C.char { // want helper text_dbg
	return C.CString(s) // want C.CString
}

func drop(p *C.char) { // want helper drop_dbg
	C.free(unsafe.Pointer(p)) // want C.free
}

// What a C function returns may be borrowed, so this is no helper.
func copyOf(p *C.char) *C.char {
	return C.strdup(p) // want check p
}

func sizes() (C.size_t, C.size_t) { return 1, 2 }

func use() {
	defer drop(text("a")) // want drop_dbg; text_dbg
	f := text
	f("b")
	p, err := C.calloc(sizes()) // want C.calloc errno tuple
	_, _ = p, err
	once.Do(func() {}) // want once
	log.Fatal()        // want exit
	os.Exit(1)         // want exit
}
