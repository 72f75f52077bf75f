package report

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

func TestRepeatsAreCutShort(t *testing.T) {
	f := &finding.Finding{Kind: finding.Overrun, Tests: []string{fmt.Sprint(time.Now().UnixNano())}}
	var got []string
	for range maxRepeats + 2 {
		got = append(got, Abridge(f, "text"))
	}
	if got[maxRepeats-1] != "text" || !strings.Contains(got[maxRepeats], "not shown") || got[maxRepeats+1] != "" {
		t.Errorf("%q", got)
	}
}

func TestLongListsOfLeaksAreCapped(t *testing.T) {
	SetHook(func(f *finding.Finding, _ string) bool { return f.Bytes == 0 })
	defer SetHook(nil)
	groups := slices.Repeat([]finding.Finding{{Kind: finding.Leak, Blocks: 1, Bytes: 10}}, maxLeakSites+3)
	groups[0].Bytes = 0
	if text := Leaks(groups); strings.Count(text, "dbgheap: leak") != maxLeakSites || !strings.Contains(text, "and 2 more sites (2 blocks, 20 bytes)") {
		t.Error(text)
	}
}
