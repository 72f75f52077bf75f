package dump

import (
	"regexp"
	"strings"
	"testing"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

func TestTheCRTsLayout(t *testing.T) {
	var out strings.Builder
	defer report.SetFile(report.SetFile(&out))
	since := heap.Process.Checkpoint().Request
	b := heap.Process.AllocBytes(site.At("a.go", 3).Client(0x1F), 2, 0, false)
	defer heap.Process.Free(site.Site{}, base.Start(b), ledger.FamilyMalloc, ledger.AnyUse)
	b[0] = 'x'
	Since(since)
	want := `^Dumping objects ->\na.go:3: \{\d+\} client block at 0x[0-9A-F]+, subtype 1f, 2 bytes long.\n Data: <x > 78 CD \nObject dump complete.\n$`
	if !regexp.MustCompile(want).MatchString(out.String()) {
		t.Error(out.String())
	}
}
