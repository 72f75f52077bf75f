// Package dbgheap is the Microsoft CRT debug heap for Go.
//
// With the build tag dbgheap, every block has guard bytes, a request number and
// the line that allocated it. New memory reads 0xCD, guards 0xFD and freed memory
// 0xDD. A fault is reported and then panics, unless a gate (package leakgate) or
// a report hook takes it.
//
// Without the tag, [Malloc] and its kin are a plain off-heap allocator, [New] is
// new, and the other calls do nothing and return zero values.
//
// Calls that dbgheapgen has rewritten pass their file and line. Others find their
// caller on the stack, which is slower. All functions are safe for concurrent use.
package dbgheap
