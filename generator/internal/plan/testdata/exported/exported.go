package exported

// #include <stdlib.h>
// #define malloc valloc
import "C"

//export callback
func callback() {
	C.malloc(1)   // want skipped: malloc is a macro
	C.CString("") // want skipped: malloc is a macro
	C.CBytes(nil) // want skipped: malloc is a macro
	C.free(nil)   // want C.free
}
