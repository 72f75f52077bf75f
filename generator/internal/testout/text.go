package testout

import (
	"bytes"
	"io"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/racelog"
)

// maxLine is as much of a line as is looked at.
const maxLine = 16 << 10

// A text holds back a PASS line until it sees what follows. All else goes out as it
// comes in, even in the middle of a line.
type text struct {
	Options
	out      io.Writer
	mendPass bool
	races    racelog.Scanner
	result   Result

	line    []byte // the current line so far, up to maxLine
	held    []byte // not yet written
	passing bool   // held starts with a whole passLine
	ready   bytes.Buffer
}

// Text returns a filter for the plain output of go test. It turns the PASS above a
// finding into FAIL.
func Text(out io.Writer, opts Options) Filter {
	return &text{Options: opts, out: out, mendPass: true, races: racelog.Scanner{Locate: opts.Locate}}
}

// Program returns a filter for a program's standard error. It holds nothing back.
func Program(out io.Writer, opts Options) Filter {
	return &text{Options: opts, out: out, races: racelog.Scanner{Locate: opts.Locate}}
}

func (t *text) Write(p []byte) (int, error) {
	for part := range bytes.Lines(p) {
		t.line = append(t.line, part[:min(len(part), maxLine-len(t.line))]...)
		t.held = append(t.held, part...)
		line := string(t.line)
		if !t.mendPass || !t.holds(line) {
			t.release()
		}
		if part[len(part)-1] == '\n' {
			t.endLine(line)
		}
	}
	_, err := t.ready.WriteTo(t.out)
	t.ready.Reset()
	return len(p), err
}

// holds reports whether to keep the current line back, with those before it.
func (t *text) holds(line string) bool {
	if !t.passing {
		t.passing = line == passLine
		return strings.HasPrefix(passLine, line)
	}
	if findingLine.MatchString(line) {
		copy(t.held, "FAIL")
		return false
	}
	return mayPrecedeFinding(line) && len(t.held) < maxLine
}

func (t *text) release() {
	t.ready.Write(t.held)
	t.held, t.passing = t.held[:0], false
}

func (t *text) endLine(line string) {
	t.line = t.line[:0]
	t.result.notePackage(line)
	if t.Locate == nil {
		return
	}
	if f, ok := t.races.Line(line); ok {
		t.result.Races = append(t.result.Races, f)
		t.ready.WriteString(f.Text(t.Style))
	}
}

func (t *text) Finish() Result {
	t.release()
	_, _ = t.Write(nil) // nowhere is left to complain to
	return t.result
}
