// Package exit runs the checks that are due when a program ends.
package exit

import (
	"cmp"
	"os"
	"sync"
	"sync/atomic"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/dump"
	"github.com/dbgheap/dbgheap/runtime/internal/gort"
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
	"github.com/dbgheap/dbgheap/runtime/internal/settle"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

// Above this many blocks the CRT's list of leaks gives way to a summary by site.
const maxListed = 1000

var (
	started     atomic.Pointer[heap.Moment] // when main started
	alwaysCheck atomic.Bool                 // built by "dbgheapgen run" or "build"
	checked     atomic.Bool

	// The first goroutine to exit runs the checks, and its status is the program's.
	exiting   sync.Mutex
	exiter    atomic.Uint64
	firstCode atomic.Int64

	// Gate takes the place of the check at exit, if it is set.
	Gate atomic.Pointer[func(code int) int]
)

// Start marks the start of main.
func Start(leakCheck bool) {
	started.Store(new(heap.Process.EndStartup()))
	alwaysCheck.Store(leakCheck && !report.Settings.NoLeakCheck)
}

// Now runs the checks and exits. The plain program would be gone by now, so any
// other goroutine that tries to exit meanwhile, or returns from main, waits for the end.
func Now(code int) {
	defer enter(code)()
	os.Exit(check(code)) //nolint:gocritic // the deferred call is for a panic, as a test makes of os.Exit(0)
}

// Code runs the checks, unless they have run, and returns the status to exit with.
func Code(code int) int {
	defer enter(code)()
	return check(code)
}

// enter makes the calling goroutine the one that is exiting.
func enter(code int) (leave func()) {
	defer unrace.Hide().Restore()
	if !exiting.TryLock() {
		// A hook or a finalizer that exits is inside the checks, which would wait for it.
		if exiter.Load() == gort.Self() || gort.InFinalizer() {
			os.Exit(cmp.Or(int(firstCode.Load()), code)) //nolint:gocritic // nothing is left to restore
		}
		exiting.Lock()
	}
	exiter.Store(gort.Self())
	firstCode.Store(int64(code))
	return func() {
		exiter.Store(0)
		exiting.Unlock()
	}
}

func check(code int) int {
	if gate := Gate.Load(); gate != nil {
		return (*gate)(code)
	}
	if checked.Load() {
		return code
	}
	return Check(code)
}

// Return exits if the checks call for a status other than 0.
func Return() {
	defer enter(0)()
	if code := check(0); code != 0 {
		os.Exit(code) //nolint:gocritic // other exits must wait to the end
	}
}

// Check looks for damage, and for leaks if that is on.
func Check(code int) int {
	checked.Store(true)
	defer func() { report.Tally(heap.Process.Tally()) }()
	if heap.Process.CheckAtExit() {
		code = cmp.Or(code, int(report.Settings.ExitCode), 2) // as the panic would have
	}
	if leaked() && report.Settings.ExitCode != 0 {
		return int(report.Settings.ExitCode)
	}
	return code
}

func leaked() bool {
	asCRT := heap.Process.Flags()&ledger.LeakCheck != 0
	if !asCRT && !alwaysCheck.Load() {
		return false
	}
	scope := heap.Scope{Since: *cmp.Or(started.Load(), new(heap.Moment))}
	found := settle.Leaks(heap.Process, scope, func(finding.Finding) bool { return false })
	leaks := report.Sift(found)

	// The CRT's dump has Go's blocks only, and cannot leave out those that a baseline passes.
	var listed, others []finding.Finding
	blocks := int64(0)
	for _, f := range leaks {
		if f.Native {
			others = append(others, f)
		} else {
			listed, blocks = append(listed, f), blocks+f.Blocks
		}
	}
	if !asCRT || blocks > maxListed || len(leaks) < len(found) || report.Settings.Sample > 0 {
		report.Print(report.Leaks(leaks))
		return len(leaks) > 0
	}
	var notes string
	for i, f := range listed {
		report.Record(&listed[i])
		if len(f.Notes) > 0 {
			notes = "dbgheap: " + f.Notes[0] + "\n"
		}
	}
	dumped := dump.Leaks()
	report.Print(notes + report.Leaks(others))
	return dumped || len(others) > 0
}

// AsLibrary readies the checks for a library in a C program, which has no main to start them.
func AsLibrary() {
	heap.Process.RunAsLibrary()
	alwaysCheck.Store(!report.Settings.NoLeakCheck)
}
