package old

// #include <string.h>
import "C"

func Len(s *C.char) int { return int(C.strlen(s)) }
