package reports

import (
	"bufio"
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"slices"

	"github.com/dbgheap/dbgheap/generator/internal/symbols"
	"github.com/dbgheap/dbgheap/runtime/finding"
)

// The limits of a Set. Repeats of a finding count towards neither.
const (
	MaxFindings = 2_000_000
	MaxText     = 1 << 30 // bytes of JSON
)

// ErrTooLarge says that a Set is full.
var ErrTooLarge = fmt.Errorf("more than %d distinct findings, or %d MiB of them; report on fewer files at a time, or lower DBGHEAP's stack=N",
	MaxFindings, MaxText>>20)

// A Set is findings, merged by kind and sites. The zero Set is empty.
//
// A decoded finding takes several times the room of its JSON. So a Set keeps the
// first line for each key, with the totals beside it, and decodes it again for output.
type Set struct {
	byKey   map[keySum]*entry
	entries []*entry
	text    int // the length of all their lines
}

// A keySum is the start of the SHA-256 sum of a finding's Key.
type keySum [16]byte

type entry struct {
	line string
	rank rank
	totals
}

// totals are the fields that Finding.Merge changes.
type totals struct {
	blocks, bytes, indirectBlocks, indirectBytes int64
	tests                                        []string
}

func totalsOf(f *finding.Finding) totals {
	return totals{f.Blocks, f.Bytes, f.IndirectBlocks, f.IndirectBytes, f.Tests}
}

func (t totals) copyTo(f *finding.Finding) {
	f.Blocks, f.Bytes, f.IndirectBlocks, f.IndirectBytes, f.Tests = t.blocks, t.bytes, t.indirectBlocks, t.indirectBytes, t.tests
}

// add adds f, which was decoded from line. It reports false if there is no room.
func (s *Set) add(f finding.Finding, line []byte) bool {
	demangle(&f)
	sum := sha256.Sum256([]byte(f.Key()))
	key := keySum(sum[:])
	if e := s.byKey[key]; e != nil {
		var merged finding.Finding
		e.copyTo(&merged)
		merged.Merge(f)
		e.totals = totalsOf(&merged)
		return true
	}
	if len(s.entries) >= MaxFindings || s.text+len(line) > MaxText {
		return false
	}
	if s.byKey == nil {
		s.byKey = map[keySum]*entry{}
	}
	e := &entry{string(line), kinds[f.Kind].rank, totalsOf(&f)}
	s.byKey[key], s.entries, s.text = e, append(s.entries, e), s.text+len(line)
	return true
}

// demangle is for the findings of a process that had no dbgheapgen to ask.
func demangle(f *finding.Finding) {
	for _, frame := range []*finding.CFrame{&f.By, &f.Free.By, &f.Again.By, &f.Access.By} {
		frame.Func = symbols.Demangle(frame.Func)
	}
	for i, frame := range f.CStack {
		f.CStack[i].Func = symbols.Demangle(frame.Func)
	}
}

// Len returns the number of distinct findings.
func (s *Set) Len() int { return len(s.entries) }

// Fails reports whether s has anything but live blocks.
func (s *Set) Fails() bool {
	return slices.ContainsFunc(s.entries, func(e *entry) bool { return e.rank != live })
}

// All yields the faults, then the leaks, then the live blocks, each largest first.
func (s *Set) All() iter.Seq[finding.Finding] {
	slices.SortFunc(s.entries, func(a, b *entry) int {
		if order := cmp.Or(cmp.Compare(a.rank, b.rank), cmp.Compare(b.bytes, a.bytes)); order != 0 {
			return order
		}
		return cmp.Compare(a.line, b.line)
	})
	return func(yield func(finding.Finding) bool) {
		for _, e := range s.entries {
			if !yield(e.finding()) {
				return
			}
		}
	}
}

func (e *entry) finding() (f finding.Finding) {
	_ = json.Unmarshal([]byte(e.line), &f) // it has been decoded once
	demangle(&f)
	e.copyTo(&f)
	if e.rank == fault && f.Blocks > 1 {
		f.Notes = append(f.Notes, fmt.Sprintf("reported %d times; this is the first", f.Blocks))
	}
	return f
}

// WriteText writes findings as the runtime prints them.
func WriteText(w io.Writer, findings iter.Seq[finding.Finding], style finding.Style) error {
	out := bufio.NewWriter(w)
	for f := range findings {
		if _, err := out.WriteString(f.Text(style)); err != nil {
			return err
		}
	}
	return out.Flush()
}
