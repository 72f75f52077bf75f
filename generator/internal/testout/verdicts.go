package testout

import (
	"slices"
	"strings"
	"time"

	"github.com/dbgheap/dbgheap/generator/internal/racelog"
	"github.com/dbgheap/dbgheap/runtime/finding"
)

// maxReports is how many findings one test is given as output.
const maxReports = 20

// A testedPackage is the events of one package whose tests are under way.
type testedPackage struct {
	path     string
	queue    []*event          // not yet written, in order
	verdicts map[string]string // the last of each test; a failure stays
	inGate   bool              // the tests have ended, and only the gate has spoken since
	races    racelog.Scanner
}

func (p *testedPackage) add(e *event) {
	p.queue = append(p.queue, e)
	switch {
	case e.Test == "" && (e.Output == passLine || e.Output == "FAIL\n"):
		e.due, p.inGate = time.Now().Add(patience), true
	case e.Test != "" || !isClosing(e.Output):
		p.inGate = false
	}
	if e.isPassLine() {
		e.due = time.Now().Add(patience)
	}
	if e.Test != "" && e.isVerdict() && p.verdicts[e.Test] != "fail" {
		p.verdicts[e.Test] = e.Action
	}
}

// isClosing reports whether a line is one that the gate or the go command prints
// between the end of the tests and the package's verdict.
func isClosing(line string) bool {
	hasPrefix := func(start string) bool { return strings.HasPrefix(line, start) }
	return mayPrecedeFinding(line) || slices.ContainsFunc([]string{"    ", "exit status ", "FAIL\t", "ok  \t"}, hasPrefix)
}

// takeDue removes and returns the events that need wait no longer. While the gate
// runs they wait longer: nothing else is happening, and its word is about to come.
func (p *testedPackage) takeDue(now time.Time) (due []*event) {
	if p.inGate {
		now = now.Add(-gatePatience)
	}
	n := slices.IndexFunc(p.queue, func(e *event) bool { return e.due.After(now) })
	if n < 0 {
		n = len(p.queue)
	}
	due, p.queue = p.queue[:n], p.queue[n:]
	return due
}

// mend fails the package for its findings, and each test that they name. The last
// event of the queue is the package's verdict.
func (p *testedPackage) mend(findings []finding.Finding, style finding.Style) {
	if len(findings) == 0 {
		return
	}
	for _, e := range p.queue {
		switch {
		case e.Test != "":
		case e.Output == passLine:
			e.edit(`"Output":"PASS`, `"Output":"FAIL`)
		case strings.HasPrefix(e.Output, "ok  \t"): // the finding is a child process's
			e.edit(`"Output":"ok  `, `"Output":"FAIL`)
		case e.Action == "pass":
			e.edit(`"Action":"pass"`, `"Action":"fail"`)
		}
	}

	var tests []string
	reports := map[string][]string{}
	for _, f := range findings {
		for _, test := range f.Tests {
			if verdict := p.verdicts[test]; verdict == "" || verdict == "fail" {
				continue
			}
			if reports[test] == nil {
				tests = append(tests, test)
			}
			if len(reports[test]) < maxReports {
				reports[test] = append(reports[test], f.Text(style))
			}
		}
	}
	for _, test := range tests {
		p.fail(test, strings.Join(reports[test], ""))
	}
}

// fail turns the last run of a test into a failure. If the end of that run has been
// written already, it adds one more run, which fails.
func (p *testedPackage) fail(test, report string) {
	var verdict *event
	for i, e := range slices.Backward(p.queue) {
		switch {
		case e.Test != test:
		case e.isVerdict():
			verdict = e
		case e.isPassLine() && verdict != nil:
			e.edit("--- "+strings.ToUpper(verdict.Action), "--- FAIL")
			verdict.edit(`"Action":"`+verdict.Action+`"`, `"Action":"fail"`)
			p.queue = slices.Insert(p.queue, i, p.output(test, report)...)
			return
		}
	}
	again := slices.Concat(
		[]*event{made(event{Action: "run", Package: p.path, Test: test})},
		p.output(test, "=== RUN   "+test+"\n"+report+"--- FAIL: "+test+" (0.00s)\n"),
		[]*event{made(event{Action: "fail", Package: p.path, Test: test, Elapsed: new(0.0)})},
	)
	p.queue = slices.Insert(p.queue, len(p.queue)-1, again...)
}

// output returns text as the output of a test.
func (p *testedPackage) output(test, text string) (list []*event) {
	for line := range strings.Lines(text) {
		list = append(list, made(event{Action: "output", Package: p.path, Test: test, Output: line}))
	}
	return list
}
