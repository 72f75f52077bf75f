//go:build !dbgheap

package dbgheap

import (
	"io"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
)

// Enabled reports whether this is the debug build.
const Enabled = false

func malloc(_ *explicit, size, align int, zero bool) []byte {
	return base.Malloc(base.CheckSize(size), max(align, base.Align), zero)
}

func realloc(_ *explicit, b []byte, size, align int) []byte {
	p := base.Start(b)
	if p == nil {
		return malloc(nil, size, align, false)
	}
	var moved []byte
	if old := base.Usable(p); size != 0 {
		if moved = malloc(nil, size, align, false); moved == nil {
			return nil
		}
		copy(moved, old)
	}
	base.Free(p)
	return moved
}

func free(_ *explicit, b []byte) {
	if p := base.Start(b); p != nil {
		base.Free(p)
	}
}

func msize(b []byte) int {
	if base.Find(uintptr(base.Start(b))) == nil {
		return -1
	}
	return cap(b)
}

func newValue[T any](*explicit) *T           { return new(T) }
func newSlice[T any](_ *explicit, n int) []T { return make([]T, n) }
func deleteValue[T any](*explicit, *T)       {}
func deleteSlice[T any](*explicit, []T)      {}

func setSubtypeName(uint16, string)                               {}
func blockOf(unsafe.Pointer) (Block, bool)                        { return Block{}, false }
func reportBlockType(unsafe.Pointer) BlockUse                     { return AnyBlock }
func doForAllClientObjects(func(Block))                           {}
func setDumpClient(func(io.Writer, Block)) func(io.Writer, Block) { return nil }
func memCheckpoint() MemState                                     { return MemState{request: 0} }
func memDifference(_, _ MemState) (MemState, bool)                { return MemState{}, false }
func memDumpStatistics(MemState)                                  {}
func memDumpAllObjectsSince(*MemState)                            {}
func dumpMemoryLeaks() bool                                       { return false }
func writeLiveBlocks(io.Writer) error                             { return nil }
func writeProfile(io.Writer) error                                { return nil }
func checkMemory() error                                          { return nil }
func atExit()                                                     {}
func setDbgFlag(Flag) (Flag, error)                               { return 0, nil }
func setBreakAlloc(int64) int64                                   { return 0 }
func setAllocHook(func(Request) bool) func(Request) bool          { return nil }
func setReportHook(func(Report) bool) func(Report) bool           { return nil }
func setReportFile(io.Writer) io.Writer                           { return nil }
