package testout

import (
	"bytes"
	"encoding/json"
	"io"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dbgheap/dbgheap/generator/internal/racelog"
)

// patience is how long the news that a test passed is held back, in case the gate
// has something to say of it. The events that follow wait too, to keep their order.
const patience = time.Second

// gatePatience is how much longer they wait once the gate is running.
const gatePatience = 30 * time.Second

// An event is a line of "go test -json".
type event struct {
	Time    time.Time `json:",omitzero"`
	Action  string
	Package string   `json:",omitempty"`
	Test    string   `json:",omitempty"`
	Elapsed *float64 `json:",omitempty"`
	Output  string   `json:",omitempty"`

	raw []byte    // as it is to be written, with any fields that are not known here
	due time.Time // when it stops waiting; zero if it need not wait
}

// made returns an event that the go command did not send.
func made(e event) *event {
	e.Time = time.Now()
	e.raw, _ = json.Marshal(e) // no field can fail
	e.raw = append(e.raw, '\n')
	return &e
}

// edit changes the text of e.
func (e *event) edit(from, to string) { e.raw = bytes.Replace(e.raw, []byte(from), []byte(to), 1) }

func (e *event) isVerdict() bool {
	return e.Action == "pass" || e.Action == "fail" || e.Action == "skip"
}

// isPassLine reports whether e is the "--- PASS" or "--- SKIP" line of its test.
func (e *event) isPassLine() bool {
	line := strings.TrimLeft(e.Output, " ")
	return strings.HasPrefix(line, "--- PASS: "+e.Test+" (") || strings.HasPrefix(line, "--- SKIP: "+e.Test+" (")
}

// events is the Filter for -json. A timer writes too, so mu guards all of it.
type events struct {
	Options
	mu       sync.Mutex
	out      io.Writer
	partial  []byte
	packages map[string]*testedPackage // those under way
	timer    *time.Timer               // nil unless an event waits
	result   Result
}

// Events returns a filter for the output of "go test -json". It makes a test that
// has a finding fail, with the report as its output.
func Events(out io.Writer, opts Options) Filter {
	return &events{Options: opts, out: out, packages: map[string]*testedPackage{}}
}

func (s *events) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for part := range bytes.Lines(p) {
		if s.partial = append(s.partial, part...); part[len(part)-1] == '\n' {
			s.take(&event{raw: s.partial})
			s.partial = nil
		}
	}
	s.release()
	return len(p), nil
}

func (s *events) take(e *event) {
	if json.Unmarshal(e.raw, e) != nil || e.Package == "" {
		s.write(e) // of the build, or no event
		return
	}
	p := s.packages[e.Package]
	if p == nil {
		p = &testedPackage{path: e.Package, verdicts: map[string]string{}, races: racelog.Scanner{Locate: s.Locate}}
		s.packages[e.Package] = p
	}
	p.add(e)
	if e.Test == "" {
		s.result.notePackage(e.Output)
	}
	if s.Locate != nil && e.Action == "output" {
		if f, ok := p.races.Line(e.Output); ok {
			if f.Tests == nil && e.Test != "" {
				f.Tests = []string{e.Test}
			}
			s.result.Races = append(s.result.Races, f)
			p.queue = append(p.queue, p.output(e.Test, f.Text(s.Style))...)
		}
	}
	if e.Test == "" && e.isVerdict() {
		p.mend(s.Findings(p.path), s.Style)
		s.write(p.queue...)
		delete(s.packages, p.path)
	}
}

// release writes the events that have waited long enough, and sees that it is
// called again for the others.
func (s *events) release() {
	now, waiting := time.Now(), false
	for _, path := range slices.Sorted(maps.Keys(s.packages)) {
		p := s.packages[path]
		s.write(p.takeDue(now)...)
		waiting = waiting || len(p.queue) > 0
	}
	if waiting && s.timer == nil {
		s.timer = time.AfterFunc(patience/10, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.timer = nil
			s.release()
		})
	}
}

func (s *events) write(list ...*event) {
	for _, e := range list {
		_, _ = s.out.Write(e.raw) // the go command, too, goes on when it cannot print
	}
}

func (s *events) Finish() Result {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, path := range slices.Sorted(maps.Keys(s.packages)) {
		s.write(s.packages[path].queue...)
	}
	clear(s.packages)
	if s.partial != nil {
		s.write(&event{raw: s.partial})
	}
	return s.result
}
