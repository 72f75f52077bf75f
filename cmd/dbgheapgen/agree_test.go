package main

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/rogpeppe/go-internal/diff"
	"github.com/rogpeppe/go-internal/testscript"
)

// agree is the script command that runs one command line through go and then through
// dbgheapgen. Their exit status and standard output must be the same, but for times.
func agree(ts *testscript.TestScript, _ bool, args []string) {
	outcome := func(program string) []byte {
		err := ts.Exec(program, args...)
		return fmt.Appendf(nil, "error: %v\n%s", err, normalize(ts.ReadFile("stdout")))
	}
	if d := diff.Diff("go", outcome("go"), "dbgheapgen", outcome("dbgheapgen")); d != nil {
		ts.Fatalf("%s", d)
	}
}

var duration = regexp.MustCompile(`\d+\.\d+s|\(cached\)`)

// normalize takes out of go test's output what differs from run to run: the times,
// and how the events of different packages are interleaved.
func normalize(output string) string {
	type event struct{ Package, ImportPath, Action, Test, Output, FailedBuild string }
	var events []event
	for line := range strings.Lines(output) {
		var e event
		if json.Unmarshal([]byte(line), &e) != nil {
			e.Output = line
		}
		e.Output = duration.ReplaceAllString(e.Output, "TIME")
		events = append(events, e)
	}
	slices.SortStableFunc(events, func(a, b event) int {
		return strings.Compare(a.Package+" "+a.ImportPath, b.Package+" "+b.ImportPath)
	})
	var text strings.Builder
	for _, e := range events {
		fmt.Fprintf(&text, "%q\n", e)
	}
	return text.String()
}
