package dbgheap

import (
	"io"
	"unsafe"
)

// A Flag is a set of the bits below. Bits 16 to 31 hold the number of calls
// between automatic checks of the whole heap; 0 means none.
type Flag int64

// The flags, with the CRT's values. At first only AllocMem is on.
const (
	AllocMem     Flag = 0x01 // off: new blocks are Ignore blocks
	DelayFreeMem Flag = 0x02 // keep every freed block, as a Free block
	CheckAlways  Flag = 0x04 // check the whole heap on every call
	CheckCRT     Flag = 0x10 // CRT blocks count as leaks and differences
	LeakCheck    Flag = 0x20 // dump the leaks at exit

	CheckEvery16   Flag = 16 << 16
	CheckEvery128  Flag = 128 << 16
	CheckEvery1024 Flag = 1024 << 16
	CheckDefault   Flag = 0

	ReportFlag Flag = -1 // makes SetDbgFlag change nothing
)

// SetDbgFlag replaces the flags and returns what they were. An unknown bit is an
// error, and changes nothing.
func SetDbgFlag(f Flag) (previous Flag, err error) { return setDbgFlag(f) }

// SetBreakAlloc makes the program print its stack and stop before the allocation
// with that request number; 0 or less means none. A debugger can go on from there.
// Without one, the program ends.
func SetBreakAlloc(request int64) (previous int64) { return setBreakAlloc(request) }

// An Op is the operation of a [Request].
type Op int

// The operations, with the CRT's values.
const (
	OpAlloc Op = iota + 1
	OpRealloc
	OpFree
)

// A Request is a call that is about to be carried out.
type Request struct {
	Op      Op
	Pointer unsafe.Pointer // the block, for OpRealloc and OpFree
	Size    int            // 0 for OpFree
	Use     BlockUse
	Request int64 // the number that the block is due to get; 0 for OpFree
	File    string
	Line    int
	CanFail bool // false for C.malloc, C.CString, C.CBytes and New, which panic if refused
}

// SetAllocHook sets a function that is asked before each allocation, reallocation
// and free. If it returns false, an allocation fails and a free does not happen.
// It runs outside the heap's lock; if it allocates, it is asked again. Nil removes it.
func SetAllocHook(f func(Request) bool) (previous func(Request) bool) { return setAllocHook(f) }

// A Kind is the kind of a [Report], in the words that open it.
type Kind string

// The kinds of report.
const (
	Leak           Kind = "leak"
	Overrun        Kind = "overrun"
	Underrun       Kind = "underrun"
	WriteAfterFree Kind = "write after free"
	DoubleFree     Kind = "double free"
	InvalidFree    Kind = "invalid free"
	MismatchedFree Kind = "mismatched free"
	ReadAfterFree  Kind = "read after free"
	UseAfterFree   Kind = "use after free"
	Growth         Kind = "growth"
	Dump           Kind = "dump" // output of DumpMemoryLeaks or a MemDump call
)

// A Report is a finding, or a piece of a dump.
type Report struct {
	Kind  Kind
	Text  string // as it would be printed
	Block Block  // without Data; of several leaks, the oldest
}

// String returns r.Text.
func (r Report) String() string { return r.Text }

// SetReportHook sets a function that sees each report first. If it returns true,
// the report is not printed, and a fault neither panics nor fails a gate. Leaks
// still fail a gate. The hook runs outside the heap's lock. Nil removes it.
func SetReportHook(f func(Report) bool) (previous func(Report) bool) { return setReportHook(f) }

// SetReportFile sets where reports and dumps go; at first, and after nil, that is
// os.Stderr. The writer must not report or dump in turn.
func SetReportFile(w io.Writer) (previous io.Writer) { return setReportFile(w) }
