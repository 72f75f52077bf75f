//go:build dbgheap

package dbgheap

import (
	"errors"
	"io"
	"os"
	"strings"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/dump"
	"github.com/dbgheap/dbgheap/runtime/internal/exit"
	"github.com/dbgheap/dbgheap/runtime/internal/gort"
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

func blockFrom(i heap.Info) Block {
	b := Block{Data: i.Data, Use: BlockUse(i.Use), Request: i.Request, Size: i.Size, GoType: i.Origin.GoType, Test: i.Test}
	b.File, b.Line = site.Position(i.Origin.Site)
	return b
}

func blockOf(p unsafe.Pointer) (Block, bool) {
	if i, ok := heap.Process.Lookup(p); ok {
		return blockFrom(i), true
	}
	return Block{}, false
}

func reportBlockType(p unsafe.Pointer) BlockUse {
	if i, ok := heap.Process.Lookup(p); ok && i.Addr == uintptr(p) {
		return BlockUse(i.Use)
	}
	return AnyBlock
}

func doForAllClientObjects(f func(Block)) {
	if f == nil || heap.Process.Flags()&ledger.AllocMem == 0 {
		return
	}
	for _, i := range heap.Process.List(0, site.Client) {
		if heap.Process.StillLive(i) {
			f(blockFrom(i))
		}
	}
}

func memCheckpoint() MemState {
	b := heap.Process.Checkpoint()
	return MemState{b.Counts, b.Sizes, b.HighWater, b.InUse, b.Total, b.Request}
}

func memDifference(before, after MemState) (diff MemState, differs bool) {
	diff = MemState{HighWater: after.HighWater - before.HighWater, InUse: after.InUse - before.InUse, Total: after.Total - before.Total}
	withCRT := heap.Process.Flags()&ledger.CheckCRT != 0
	for t := range BlockUse(MaxBlocks) {
		diff.Counts[t], diff.Sizes[t] = after.Counts[t]-before.Counts[t], after.Sizes[t]-before.Sizes[t]
		if t == NormalBlock || t == ClientBlock || t == CRTBlock && withCRT {
			differs = differs || diff.Counts[t] != 0 || diff.Sizes[t] != 0
		}
	}
	return diff, differs
}

func memDumpStatistics(s MemState) {
	dump.Statistics(ledger.Totals{Counts: s.Counts, Sizes: s.Sizes, HighWater: s.HighWater, Total: s.Total})
}

func memDumpAllObjectsSince(s *MemState) {
	if s == nil {
		s = new(MemState)
	}
	dump.Since(s.request)
}

func dumpMemoryLeaks() bool { return dump.Leaks() }

func writeLiveBlocks(w io.Writer) error {
	for _, f := range heap.Process.Live() {
		if _, err := w.Write(f.JSON()); err != nil {
			return err
		}
	}
	return nil
}

func writeProfile(w io.Writer) error { return heap.Process.WriteProfile(w) }

func checkMemory() error {
	var errs []error
	for _, f := range heap.Process.Check() {
		errs = append(errs, errors.New(strings.TrimSuffix(f.Text(finding.Style{}), "\n")))
	}
	return errors.Join(errs...)
}

func atExit() {
	if gort.Unwinding(1) {
		return // a panic skips frees, and its own message matters more
	}
	if code := exit.Check(0); code != 0 {
		os.Exit(code)
	}
}
