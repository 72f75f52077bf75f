// Package cbridge is the only part of dbgheap that uses cgo. It is not for use by hand.
//
// Its Go half holds what rewritten C.malloc, C.calloc, C.realloc, C.free, C.CString
// and C.CBytes calls become. Their blocks come from the guarded heap, with no cgo call.
//
// Its C half defines malloc, free and their kin for the whole process. That lets C free
// Go's blocks, and if package native is linked it guards C's own. Where the C half does
// not take effect, Go's blocks come from the real malloc.
//
//	heap.h, internal.h   what is shared with Go, and among the C files
//	route.c              sends a call to our heap or the real one
//	sample.c             takes samples of the real one's blocks, for a profile
//	block.c              guards, fills and the quarantine
//	span.c, thread.c     memory, and each thread's share of it
//	site.c               the Go stack, the C return address and the test
//	fault.c              hits on guard pages
//	redirect.h, lend.c   C's frees of Go's blocks, where malloc's place cannot be taken
//	the others           one system each: taking malloc's place, threads, and crashes
package cbridge
