package heap

import (
	"encoding/json"
	"os"
	"runtime/debug"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
	"github.com/dbgheap/dbgheap/runtime/internal/sysmem"
)

// A hit on a guard page kills the process, and nothing can run in it after that.
// So under "dbgheapgen test" and "run" each paged block is written to a journal,
// from which dbgheapgen explains the crash.

var pageJournal struct {
	file  *os.File
	lines int
}

func init() {
	if !settings.Pages || report.RunPrefix == "" {
		return
	}
	crash, err := os.Create(report.RunPrefix + finding.CrashSuffix)
	if err == nil {
		err = debug.SetCrashOutput(crash, debug.CrashOptions{})
		_ = crash.Close() // the runtime has its own descriptor
	}
	if err == nil {
		pageJournal.file, err = os.OpenFile(report.RunPrefix+finding.PagesSuffix, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o666)
	}
	if err != nil {
		report.Notice("pages=1: a crash will not be explained: %v", err)
		return
	}
	sysmem.RecordAccess(report.RunPrefix + finding.AccessSuffix)
}

func journal(b *block) {
	j := &pageJournal
	if j.file == nil {
		return
	}
	if j.lines++; j.lines > 4*pagedBlocks+1<<16 && j.file.Truncate(0) == nil {
		j.lines = 0
		for other := range blocks(0) {
			if other.is(paged) {
				writePaged(other)
			}
		}
	}
	writePaged(b)
}

func writePaged(b *block) {
	from := b.end()
	if !b.live() {
		from = uintptr(b.data) - guardSize
	}
	sealed := b.pages(from)
	start := uint64(uintptr(unsafe.Pointer(&sealed[0])))
	line, _ := json.Marshal(finding.Paged{
		From: start, To: start + uint64(len(sealed)), Addr: uint64(uintptr(b.data)), Freed: !b.live(), Block: b.finding(""),
	})
	_, _ = pageJournal.file.Write(append(line, '\n')) // at worst the crash goes unexplained
}
