// Package entry holds what generated code calls. It is not for use by hand.
// Committed twins depend on all of it, so it can only grow.
package entry

import (
	"runtime"

	"github.com/dbgheap/dbgheap/runtime/internal/custom"
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

// A Site is the line to blame for a call.
type Site = site.Site

// At returns the site of a call.
func At(file string, line int) Site { return site.At(file, line) }

// The compiler hands on to generated code only the methods that it inlined here.
var _ = func(s Site) Site { return s.In("", 0).Client(0).Ignore() }

// Caller finds the site of the call to the helper that calls it.
func Caller() Site { return site.Caller(2) }

// A Range says what the generator knew about some lines of a file. It lets a
// site that is found on the stack come out as one that was passed.
type Range struct {
	File     string
	From, To int
	Func     string
	Helper   bool
	Client   int // the subtype plus one, or 0
	Ignore   bool
}

// A Package describes a rewritten package.
type Package struct {
	Paths       []string // all that reflect may give as the path of its types
	Dir         string   // the folder, as in its sites
	Ranges      []Range
	ClientTypes map[string]uint16
	Allocators  []Allocator // those that this package hides some calls of
}

// Register records the calling package. Its result is for "var _ =", which runs
// ahead of the package's other variables.
func Register(p Package) bool {
	var pc [1]uintptr
	runtime.Callers(2, pc[:])
	frame, _ := runtime.CallersFrames(pc[:]).Next()
	ranges := make([]site.Range, len(p.Ranges))
	for i, r := range p.Ranges {
		ranges[i] = site.Range(r)
	}
	site.Register(frame, p.Dir, ranges)
	for name, subtype := range p.ClientTypes {
		for _, path := range p.Paths {
			heap.Process.RegisterClientType(path, name, subtype)
		}
	}
	for _, a := range p.Allocators {
		heap.Process.Custom.Declare(custom.Spec(a))
	}
	return true
}
