// Package exit runs the checks that are due when a program ends.
package exit

import (
	"cmp"
	"os"
	"sync"
	"sync/atomic"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/dump"
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
	"github.com/dbgheap/dbgheap/runtime/internal/settle"
)

// Above this many blocks the CRT's list of leaks gives way to a summary by site.
const maxListed = 1000

var (
	started     atomic.Int64 // the request number when main started
	alwaysCheck atomic.Bool  // built by "dbgheapgen run" or "build"
	checked     atomic.Bool
	exiting     sync.Mutex

	// Gate takes the place of the check at exit, if it is set.
	Gate atomic.Pointer[func(code int) int]
)

// Start marks the start of main.
func Start(leakCheck bool) {
	started.Store(heap.EndStartup())
	alwaysCheck.Store(leakCheck && !report.Settings.NoLeakCheck)
}

// Code runs the checks, unless they have run, and returns the status to exit with.
func Code(code int) int {
	if !exiting.TryLock() {
		return code // a hook or a finalizer is exiting, from inside the checks
	}
	defer exiting.Unlock()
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
	if code := Code(0); code != 0 {
		os.Exit(code)
	}
}

// Check looks for damage, and for leaks if that is on.
func Check(code int) int {
	checked.Store(true)
	defer report.Tally(heap.Checkpoint().Request)
	if heap.CheckAtExit() {
		code = cmp.Or(code, int(report.Settings.ExitCode), 2) // as the panic would have
	}
	if leaked() && report.Settings.ExitCode != 0 {
		return int(report.Settings.ExitCode)
	}
	return code
}

func leaked() bool {
	asCRT := heap.Flags()&heap.LeakCheck != 0
	if !asCRT && !alwaysCheck.Load() {
		return false
	}
	leaks := settle.Leaks(heap.Scope{Since: started.Load()}, func(finding.Finding) bool { return false })
	blocks := int64(0)
	for _, f := range leaks {
		blocks += f.Blocks
	}
	if !asCRT || blocks > maxListed {
		report.Print(report.Leaks(leaks))
		return blocks > 0
	}
	var notes string
	for i, f := range leaks {
		report.Record(&leaks[i])
		if len(f.Notes) > 0 {
			notes = "dbgheap: " + f.Notes[0] + "\n"
		}
	}
	defer report.Print(notes)
	return dump.Leaks()
}
