//go:build dbgheap

package dbgheap

import (
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/dump"
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
)

// hooks holds the user's own functions, to be returned as the previous ones.
var hooks struct {
	sync.Mutex
	alloc  func(Request) bool
	report func(Report) bool
	dump   func(io.Writer, Block)
}

func setDbgFlag(f Flag) (Flag, error) {
	if f == ReportFlag {
		return Flag(heap.Process.Flags()), nil
	}
	if f>>32 != 0 {
		return Flag(heap.Process.Flags()), fmt.Errorf("dbgheap: SetDbgFlag: %#x is out of range; the flags are unchanged", int64(f))
	}
	previous, err := heap.Process.SetFlags(uint32(f))
	return Flag(previous), err
}

func setBreakAlloc(request int64) int64          { return heap.Process.SetBreakAlloc(request) }
func setSubtypeName(subtype uint16, name string) { heap.Process.Ledger.NameSubtype(subtype, name) }
func setReportFile(w io.Writer) io.Writer        { return report.SetFile(w) }

func setAllocHook(f func(Request) bool) (previous func(Request) bool) {
	hooks.Lock()
	defer hooks.Unlock()
	var hook func(heap.Call) bool
	if previous, hooks.alloc = hooks.alloc, f; f != nil {
		hook = func(c heap.Call) bool {
			return f(Request{Op(c.Op), c.Pointer, c.Size, BlockUse(c.Use), c.Request, c.File, c.Line, c.CanFail})
		}
	}
	heap.Process.SetAllocHook(hook)
	return previous
}

func setReportHook(f func(Report) bool) (previous func(Report) bool) {
	hooks.Lock()
	defer hooks.Unlock()
	var hook report.Hook
	if previous, hooks.report = hooks.report, f; f != nil {
		hook = func(found *finding.Finding, text string) bool { return f(reportFrom(found, text)) }
	}
	report.SetHook(hook)
	return previous
}

func reportFrom(f *finding.Finding, text string) Report {
	if f == nil {
		return Report{Kind: Dump, Text: text}
	}
	b := Block{
		Use:     BlockUse(slices.Index(ledger.TypeNames[:], f.Type)) | BlockUse(f.Subtype)<<16,
		Request: f.Request, File: f.Alloc.File, Line: f.Alloc.Line, Size: int(f.Size), GoType: f.GoType,
	}
	if f.Native {
		b.Use, b.Request = AnyBlock, 0 // its number is of another series
	}
	if len(f.Tests) > 0 {
		b.Test = f.Tests[0]
	}
	return Report{Kind(f.Kind), text, b}
}

func setDumpClient(f func(io.Writer, Block)) (previous func(io.Writer, Block)) {
	hooks.Lock()
	defer hooks.Unlock()
	var client *func(io.Writer, heap.Info)
	if previous, hooks.dump = hooks.dump, f; f != nil {
		client = new(func(w io.Writer, i heap.Info) { f(w, blockFrom(i)) })
	}
	dump.Client.Store(client)
	return previous
}
