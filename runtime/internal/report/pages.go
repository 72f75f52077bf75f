package report

import (
	"os"
	"runtime/debug"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/sysmem"
)

// OpenPageJournal readies this process to have a hit on a guard page explained by
// "dbgheapgen test" or "run". It returns the journal of paged blocks, or nil.
func OpenPageJournal() *os.File {
	if RunPrefix == "" {
		return nil
	}
	crash, err := os.Create(RunPrefix + finding.CrashSuffix)
	if err == nil {
		err = debug.SetCrashOutput(crash, debug.CrashOptions{})
		_ = crash.Close() // the runtime has its own descriptor
	}
	var journal *os.File
	if err == nil {
		journal, err = os.OpenFile(RunPrefix+finding.PagesSuffix, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o666)
	}
	if err != nil {
		Notice("pages=1: a crash will not be explained: %v", err)
		return nil
	}
	sysmem.RecordAccess(RunPrefix + finding.AccessSuffix)
	return journal
}
