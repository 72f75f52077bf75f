package launch

import (
	"bytes"
	"encoding/json"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

// An Outcome is what the processes of one run reported.
type Outcome struct {
	Checked  int // processes whose final check ran
	Blocks   int64
	Reported []byte            // the findings that the processes made, as JSON lines
	CutShort []byte            // those of processes that died before their final check
	Crashes  []finding.Finding // hits on guard pages, which no process could report
}

// Findings counts the reports and the crashes.
func (o Outcome) Findings() int { return bytes.Count(o.Reported, []byte("\n")) + len(o.Crashes) }

// A Locator spells a frame's file as reports do. It returns "" for a file that is
// not the user's or a dependency's.
type Locator func(function, file string) string

// Collect reads the folder that finding.RunVariable named.
func Collect(dir string, locate Locator) (o Outcome) {
	entries, _ := os.ReadDir(dir)
	for _, e := range entries {
		name := filepath.Join(dir, e.Name())
		switch suffix := filepath.Ext(name); suffix {
		case finding.TallySuffix:
			var tally finding.Tally
			_ = json.Unmarshal(read(name), &tally) // a killed process may leave half of it
			o.Checked, o.Blocks = o.Checked+1, o.Blocks+tally.Blocks
		case finding.FindingsSuffix:
			lines := read(name)
			o.Reported = append(o.Reported, lines...)
			if read(strings.TrimSuffix(name, suffix)+finding.TallySuffix) == nil {
				o.CutShort = append(o.CutShort, lines...)
			}
		case finding.CrashSuffix:
			if f, ok := explain(strings.TrimSuffix(name, suffix), locate); ok {
				o.Crashes = append(o.Crashes, f)
			}
		}
	}
	return o
}

// read takes a file that is missing as empty: its process died too early.
func read(name string) []byte {
	text, _ := os.ReadFile(name)
	return text
}

var (
	faultAddress = regexp.MustCompile(`(?s)SIG(?:SEGV|BUS).*? addr=0x([0-9a-f]+)`)
	frameLines   = regexp.MustCompile(`(?m)^(\S.*)\(.*\)\n\t(.+?):(\d+)(?: .*)?$`)
)

// explain finds the block whose pages a process died on.
func explain(prefix string, locate Locator) (f finding.Finding, ok bool) {
	crash := string(read(prefix + finding.CrashSuffix))
	match := faultAddress.FindStringSubmatch(crash)
	if match == nil {
		return f, false
	}
	addr, _ := strconv.ParseUint(match[1], 16, 64)
	var hit finding.Paged
	for line := range bytes.Lines(read(prefix + finding.PagesSuffix)) {
		var p finding.Paged
		if json.Unmarshal(line, &p) == nil && p.From <= addr && addr < p.To {
			hit, ok = p, true
		}
	}

	f = hit.Block
	f.Offset = int64(addr - hit.Addr)
	access := "a read or write"
	switch note := string(read(prefix + finding.AccessSuffix)); note {
	case string(rune(finding.AccessRead)):
		access = "a read"
	case string(rune(finding.AccessWrite)):
		access = "a write"
	}
	switch {
	case !hit.Freed:
		f.Kind = finding.Overrun
	case access == "a write":
		f.Kind = finding.WriteAfterFree
	default:
		f.Kind = finding.ReadAfterFree
	}
	f.Notes = append(f.Notes, access+" at offset "+strconv.FormatInt(f.Offset, 10)+" hit an inaccessible page, which caused the crash above")

	// The first goroutine listed is the one that faulted, unless a thread of C's did.
	f.Access.FromC = !strings.Contains(crash, "[signal SIG")
	_, trace, _ := strings.Cut(crash, "\ngoroutine ")
	trace, _, _ = strings.Cut(trace, "\n\n")
	for _, frame := range frameLines.FindAllStringSubmatch(trace, -1) {
		if file := locate(frame[1], frame[2]); file != "" && !strings.HasPrefix(path.Base(file), "_cgo_") {
			f.Access.File = file
			f.Access.Line, _ = strconv.Atoi(frame[3])
			break
		}
	}
	return f, ok
}
