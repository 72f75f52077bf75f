// Package cbridge holds what rewritten C.malloc, C.calloc, C.realloc, C.free,
// C.CString and C.CBytes calls become. It is not for use by hand.
//
// Blocks come from the guarded heap, with no cgo call. C code may still free them:
// with glibc the bridge defines free and realloc for the whole process, keeps the
// pointers that lie in the guarded heap and forwards the rest. Where that does not
// take effect, blocks come from the real malloc.
package cbridge
