package allocators

import "example.com/lib"

type token int32

//dbgheap:alloc block=1
func park(v any, hint int) token { return 1 } // want alloc park_dbg

//dbgheap:free block=t
func claim(why string, t token) {} // want free claim_dbg

//dbgheap:alloc example.com/lib.New
//dbgheap:free example.com/lib.Free
//dbgheap:free example.com/lib.Buf.Free

func use() {
	claim("", park(nil, 0)) // want claim_dbg; park_dbg
	lib.Free(lib.New())     // want wrapped example.com/lib.Free; wrapped example.com/lib.New
	lib.New().Free()        // want wrapped example.com/lib.Buf.Free; wrapped example.com/lib.New
}
