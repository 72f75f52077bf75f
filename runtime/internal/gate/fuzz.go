package gate

import (
	"bytes"
	"encoding/json"
	"flag"
	"os"
	"path/filepath"
	"testing"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
)

// With -fuzz the inputs run in worker processes, whose output and exit status the
// go command drops. A fault gets out as a panic, which fails its input. What the
// final checks find gets out through a file.

// relayWorkers makes f fail, when it ends, for the findings of its workers.
func relayWorkers(f *testing.F) {
	fuzz := flag.Lookup("test.fuzz")
	if fuzz == nil || fuzz.Value.String() == "" || report.FuzzWorker || os.Getenv(report.RelayVariable) != "" {
		return
	}
	name := filepath.Join(f.TempDir(), "findings")
	f.Setenv(report.RelayVariable, name)
	f.Cleanup(func() {
		lines, _ := os.ReadFile(name) // there is no file if nothing was found
		if len(lines) == 0 || f.Failed() {
			return // a failed input has its own report, and has skipped frees
		}
		for _, found := range merge(lines) {
			found.Request = 0 // it counts a worker's calls, which no rerun repeats
			found.Notes = append(found.Notes, "found while fuzzing; to learn the input, call leakgate.Check(t) in the fuzz function")
			report.Print(report.Render(found))
		}
		f.Fail()
	})
}

// merge joins what several workers found at the same lines.
func merge(lines []byte) (list []*finding.Finding) {
	byLines := map[string]*finding.Finding{}
	for line := range bytes.Lines(lines) {
		f := new(finding.Finding)
		if json.Unmarshal(line, f) != nil {
			continue // its worker was killed
		}
		if key := f.Key(); byLines[key] != nil {
			byLines[key].Merge(*f)
		} else {
			byLines[key], list = f, append(list, f)
		}
	}
	return list
}
