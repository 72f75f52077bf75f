package ignores

// #include <stdlib.h>
// #include <string.h>
import "C"

func use() {
	C.malloc(1) // want C.malloc ignored; ignore
	C.malloc(2) // want C.malloc
	C.getenv(nil)
	C.strerror(0) // want ignore

	//dbgheap:ignore
	C.strsignal(0) // want ignore
}
