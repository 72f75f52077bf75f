// Package racelog finds, among the race detector's reports, those that show the use
// of an object after it was put in a checked pool.
//
// The runtime marks such an object with a write from a goroutine of its own, which
// Put starts. Any access before the next Get races with that write. So in the report
// one access is the mark, and the place where its goroutine was created is the Put.
package racelog

import (
	"cmp"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

const (
	poolPackage  = "github.com/dbgheap/dbgheap/runtime/internal/pool"
	markFunction = poolPackage + ".objectWasPutInPool"

	opening  = "WARNING: DATA RACE"
	closing  = "=================="
	maxLines = 4096 // more than any report has
)

// A Locator spells a frame's file as reports do. It returns "" for a file that is
// not the user's or a dependency's. Own is true for the code that is under test.
type Locator func(function, file string) (name string, own bool)

// A Scanner reads the output of one process, line by line.
type Scanner struct {
	Locate Locator
	report []string // the lines of the report that is under way
}

// Line takes the next line. If that ends a report of a use after Put, it returns the finding.
func (s *Scanner) Line(line string) (f finding.Finding, ok bool) {
	switch line = strings.TrimRight(line, "\r\n"); {
	case line == opening:
		s.report = []string{line}
	case s.report == nil:
	case line == closing:
		f, ok = s.explain(parse(s.report))
		s.report = nil
	case len(s.report) < maxLines:
		s.report = append(s.report, line)
	}
	return f, ok
}

type frame struct {
	function, file string
	line           int
}

// An access is one side of a race.
type access struct {
	isWrite   bool
	goroutine string
	stack     []frame // innermost first
	createdAt []frame // of its goroutine
}

// isMark also goes by who started the goroutine, since the detector's stacks lack the
// frames of functions that it had no cause to instrument.
func (a access) isMark() bool {
	startedByPool := len(a.createdAt) > 0 && strings.HasPrefix(a.createdAt[0].function, poolPackage+".")
	return startedByPool || slices.ContainsFunc(a.stack, func(f frame) bool { return strings.HasPrefix(f.function, markFunction) })
}

var (
	accessHeading   = regexp.MustCompile(`^(?i:(?:previous )?(?:atomic )?(read|write)) at 0x[0-9a-f]+ by (?:main goroutine|goroutine (\d+)):$`)
	creationHeading = regexp.MustCompile(`^Goroutine (\d+) \(\w+\) created at:$`)
	position        = regexp.MustCompile(`^ {6}(.+):(\d+)(?: \+0x[0-9a-f]+)?$`)
	testFunction    = regexp.MustCompile(`\.((?:Test|Benchmark|Fuzz|Example)[^./]*)[^/]*$`)
)

// parse returns the accesses of a report, the later one first.
func parse(report []string) (accesses []*access) {
	stack := new([]frame) // the one that is being listed
	for i, line := range report {
		if m := accessHeading.FindStringSubmatch(line); m != nil {
			a := &access{isWrite: strings.EqualFold(m[1], "write"), goroutine: m[2]}
			accesses, stack = append(accesses, a), &a.stack
		} else if m := creationHeading.FindStringSubmatch(line); m != nil {
			stack = new([]frame)
			if j := slices.IndexFunc(accesses, func(a *access) bool { return a.goroutine == m[1] }); j >= 0 {
				stack = &accesses[j].createdAt
			}
		} else if m := position.FindStringSubmatch(line); m != nil {
			number, _ := strconv.Atoi(m[2])
			*stack = append(*stack, frame{strings.TrimSuffix(strings.TrimSpace(report[i-1]), "()"), m[1], number})
		}
	}
	return accesses
}

func (s *Scanner) explain(accesses []*access) (f finding.Finding, ok bool) {
	if len(accesses) != 2 || accesses[0].isMark() == accesses[1].isMark() {
		return f, false
	}
	use, mark := accesses[0], accesses[1]
	note := "the object had been put in its pool; the race detector's report is above"
	if use.isMark() {
		use, mark = mark, use
		note = "nothing makes this access end before the object is put in its pool; the race detector's report is above"
	}
	f = finding.Finding{Kind: finding.ReadAfterFree, Blocks: 1, Allocator: "sync.Pool", Notes: []string{note}}
	if use.isWrite {
		f.Kind = finding.WriteAfterFree
	}
	f.Access.Site = cmp.Or(s.blame(use.stack), s.blame(use.createdAt))
	f.Free.Site = s.blame(mark.createdAt)
	if test := cmp.Or(testOf(use.stack), testOf(use.createdAt), testOf(mark.createdAt)); test != "" {
		f.Tests = []string{test}
	}
	return f, true
}

// blame returns the innermost line of the user's own code, or else of a dependency.
func (s *Scanner) blame(stack []frame) (site finding.Site) {
	for _, f := range stack {
		name, own := s.Locate(f.function, f.file)
		found := finding.Site{File: name, Line: f.line, Func: f.function}
		if own {
			return found
		}
		if name != "" {
			site = cmp.Or(site, found)
		}
	}
	return site
}

// testOf returns the outermost test that a stack runs through, or "".
func testOf(stack []frame) string {
	for _, f := range slices.Backward(stack) {
		m := testFunction.FindStringSubmatch(f.function)
		if m != nil && m[1] != "TestMain" && strings.HasSuffix(path.Base(f.file), "_test.go") {
			return m[1]
		}
	}
	return ""
}
