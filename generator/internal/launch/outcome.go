package launch

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

// An Outcome is what the processes of one run reported.
type Outcome struct {
	Checked              int // processes whose final check ran
	Blocks, Native, Held int64
	Unseen               []string          // sorted, each once
	Reported             []byte            // the findings that the processes made, as JSON lines
	CutShort             []byte            // those of processes that died before their final check
	Crashes              []finding.Finding // hits on guard pages, which no process could report
}

// Findings counts the reports and the crashes.
func (o Outcome) Findings() int { return bytes.Count(o.Reported, []byte("\n")) + len(o.Crashes) }

// Collect reads the folder that finding.RunVariable named.
func Collect(dir string, locate Locator) (o Outcome) {
	for _, prefix := range processes(dir, finding.TallySuffix) {
		tally, _ := readTally(prefix)
		o.Checked++
		o.Blocks, o.Native, o.Held = o.Blocks+tally.Blocks, o.Native+tally.Native, o.Held+tally.Held
		o.Unseen = append(o.Unseen, tally.Unseen...)
	}
	slices.Sort(o.Unseen)
	o.Unseen = slices.Compact(o.Unseen)
	for _, r := range Reports(dir) {
		if o.Reported = append(o.Reported, r.Findings...); !r.Checked {
			o.CutShort = append(o.CutShort, r.Findings...)
		}
	}
	for _, prefix := range processes(dir, finding.CrashSuffix) {
		if f, ok := explain(prefix, locate); ok {
			o.Crashes = append(o.Crashes, f)
		}
	}
	return o
}

// A Report is the findings of one process.
type Report struct {
	Findings []byte // as JSON lines
	Checked  bool   // its final check has run
	Dir      string // where it started, if Checked
}

// Reports returns what the processes have found so far.
func Reports(dir string) (reports []Report) {
	for _, prefix := range processes(dir, finding.FindingsSuffix) {
		tally, checked := readTally(prefix)
		reports = append(reports, Report{read(prefix + finding.FindingsSuffix), checked, tally.Dir})
	}
	return reports
}

// processes returns the prefixes of the processes that left a file with that suffix.
func processes(dir, suffix string) (prefixes []string) {
	entries, _ := os.ReadDir(dir)
	for _, e := range entries {
		if name, ok := strings.CutSuffix(e.Name(), suffix); ok {
			prefixes = append(prefixes, filepath.Join(dir, name))
		}
	}
	return prefixes
}

func readTally(prefix string) (tally finding.Tally, ok bool) {
	err := json.Unmarshal(read(prefix+finding.TallySuffix), &tally)
	return tally, err == nil
}

// read takes a file that is missing as empty: its process died too early.
func read(name string) []byte {
	text, _ := os.ReadFile(name)
	return text
}
