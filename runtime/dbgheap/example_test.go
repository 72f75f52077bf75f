//go:build dbgheap

package dbgheap_test

import (
	"fmt"

	"github.com/dbgheap/dbgheap/runtime/dbgheap"
)

func ExampleSetDbgFlag() {
	change := func(on, off dbgheap.Flag) {
		flags, _ := dbgheap.SetDbgFlag(dbgheap.ReportFlag)
		_, _ = dbgheap.SetDbgFlag(flags&^off | on)
		changed, _ := dbgheap.SetDbgFlag(flags)
		fmt.Printf("%#x\n", changed)
	}
	change(dbgheap.LeakCheck, dbgheap.CheckCRT)
	change(dbgheap.CheckEvery16, 0xFFFF<<16)
	change(dbgheap.DelayFreeMem, dbgheap.CheckAlways)
	// Output:
	// 0x21
	// 0x100001
	// 0x3
}

func ExampleClient() {
	b := dbgheap.MallocDbg(10, dbgheap.Client(4), "records.go", 12)
	use := dbgheap.Client(4)
	fmt.Printf("%#x is type %d, subtype %d\n", use, use.Type(), use.Subtype())
	dbgheap.FreeDbg(b, use, "records.go", 15)
	// Output: 0x40004 is type 4, subtype 4
}

func ExampleMemDifference() {
	before := dbgheap.MemCheckpoint()
	b := dbgheap.Malloc(38)
	defer dbgheap.Free(b)
	if diff, differs := dbgheap.MemDifference(before, dbgheap.MemCheckpoint()); differs {
		fmt.Println(diff.Sizes[dbgheap.NormalBlock], "bytes in", diff.Counts[dbgheap.NormalBlock], "Normal block")
	}
	// Output: 38 bytes in 1 Normal block
}
