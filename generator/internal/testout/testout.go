// Package testout mends the output of go test as it streams by.
//
// A package's gate runs after its tests, when the testing package has already said
// that they passed. The filters here take that word back: [Text] for plain output,
// and [Events] for that of -json. They also add the findings that the race detector
// made, and note which packages failed.
package testout

import (
	"regexp"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/racelog"
	"github.com/dbgheap/dbgheap/runtime/finding"
)

// Options are what a filter needs to know of the run.
type Options struct {
	Style finding.Style
	// Locate is nil if the race detector's reports are not to be read.
	Locate racelog.Locator
	// Findings returns those of a package whose tests have ended. Events needs it.
	Findings func(pkg string) []finding.Finding
}

// A Result is what a filter saw.
type Result struct {
	Failed []string          // the packages whose tests ran and failed
	Races  []finding.Finding // uses after Put
}

// A Filter takes output through Write, and passes it on.
type Filter interface {
	Write(p []byte) (int, error)
	// Finish writes what was held back.
	Finish() Result
}

// passLine is what a test binary prints when all its tests have passed.
const passLine = "PASS\n"

var (
	// A finding opens with its kind, which may be in colour. A notice has no such word.
	findingLine = regexp.MustCompile(`^dbgheap: (?:\x1b\[[0-9;]*m)?(?:leak|growth|overrun|underrun|(?:double|invalid|mismatched|(?:read|write|use) after) free)(?:\x1b\[0m)?: `)
	// A package that did not build has a remark in brackets, and no time.
	failedLine = regexp.MustCompile(`^\x16?FAIL\t(\S+)\t\d`)
)

// afterPass are the starts of the lines that can come between passLine and a finding.
var afterPass = []string{"dbgheap: ", "coverage: "}

// mayPrecedeFinding reports whether a line, or the start of one, may be one of afterPass.
func mayPrecedeFinding(line string) bool {
	for _, start := range afterPass {
		if strings.HasPrefix(line, start) || strings.HasPrefix(start, line) {
			return true
		}
	}
	return false
}

// notePackage records the verdict that a line gives, if it is a failure.
func (r *Result) notePackage(line string) {
	if m := failedLine.FindStringSubmatch(line); m != nil {
		r.Failed = append(r.Failed, m[1])
	}
}
