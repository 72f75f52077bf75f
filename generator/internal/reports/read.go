// Package reports reads JSON findings and writes them as text, pprof or SARIF.
package reports

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

// MaxLine is the length of the longest line that is read.
const MaxLine = 1 << 20

// kinds are the kinds of finding, each with what it means.
var kinds = map[finding.Kind]string{
	finding.Leak:           "A block was never freed.",
	finding.Overrun:        "Memory past the end of a block was accessed.",
	finding.Underrun:       "Memory before the start of a block was written.",
	finding.WriteAfterFree: "A freed block was written.",
	finding.ReadAfterFree:  "A freed block was read.",
	finding.DoubleFree:     "A block was freed twice.",
	finding.InvalidFree:    "A pointer that is not the start of a block was freed.",
	finding.MismatchedFree: "A block was freed as the wrong type or by the wrong allocator.",
	finding.Live:           "Blocks in use when the list was written.",
}

// A Set is findings, merged by kind and sites.
type Set struct {
	byKey map[string]*finding.Finding
}

// Read adds the findings in r. It calls bad for each line that it cannot take, and goes on.
func (s *Set) Read(r io.Reader, bad func(line int, err error)) error {
	in := bufio.NewReaderSize(r, MaxLine+1)
	for n := 1; ; n++ {
		line, err := in.ReadSlice('\n')
		if errors.Is(err, bufio.ErrBufferFull) {
			bad(n, fmt.Errorf("the line is longer than %d bytes", MaxLine))
			for line = nil; errors.Is(err, bufio.ErrBufferFull); {
				_, err = in.ReadSlice('\n')
			}
		}
		if line = bytes.TrimSpace(bytes.TrimPrefix(line, []byte("\uFEFF"))); len(line) > 0 {
			if f, err := parse(line); err != nil {
				bad(n, err)
				// A process that was killed in mid-line leaves the next finding on the same line.
				if i := bytes.LastIndex(line, []byte(`{"version":`)); i > 0 {
					if f, err := parse(line[i:]); err == nil {
						s.add(f)
					}
				}
			} else {
				s.add(f)
			}
		}
		if err == io.EOF {
			return nil
		} else if err != nil {
			return err
		}
	}
}

func parse(line []byte) (f finding.Finding, err error) {
	err = json.Unmarshal(line, &f)
	switch {
	case f.Version > finding.Version:
		return f, fmt.Errorf("format version %d is newer than this dbgheapgen; upgrade it", f.Version)
	case bytes.HasPrefix(line, []byte("\xFF\xFE")) || bytes.HasPrefix(line, []byte("\xFE\xFF")):
		return f, errors.New("the file is in UTF-16; save it as UTF-8")
	case err != nil:
		return f, fmt.Errorf("the line is cut off or is not a finding (%s)", finding.Escape(err.Error()))
	case f.Version < 1:
		return f, errors.New("the line has no format version, so it is not a finding")
	case kinds[f.Kind] == "":
		return f, fmt.Errorf("%q is not a kind of finding", f.Kind)
	case f.Blocks < 0 || f.Bytes < 0 || f.Size < 0:
		return f, errors.New("a count is negative")
	}
	return f, nil
}

func (s *Set) add(f finding.Finding) {
	if s.byKey == nil {
		s.byKey = map[string]*finding.Finding{}
	}
	if key := f.Key(); s.byKey[key] != nil {
		s.byKey[key].Merge(f)
	} else {
		s.byKey[key] = &f
	}
}

// Findings returns the faults, then the leaks, then the live blocks, each largest first.
func (s *Set) Findings() (list []finding.Finding) {
	keys := make([]string, 0, len(s.byKey))
	for key := range s.byKey {
		keys = append(keys, key)
	}
	rank := map[finding.Kind]int{finding.Leak: 1, finding.Live: 2}
	slices.SortFunc(keys, func(a, b string) int {
		f, g := s.byKey[a], s.byKey[b]
		return cmp.Or(cmp.Compare(rank[f.Kind], rank[g.Kind]), cmp.Compare(g.Bytes, f.Bytes), cmp.Compare(a, b))
	})
	for _, key := range keys {
		f := *s.byKey[key]
		if rank[f.Kind] == 0 && f.Blocks > 1 {
			f.Notes = append(slices.Clip(f.Notes), fmt.Sprintf("reported %d times; this is the first", f.Blocks))
		}
		list = append(list, f)
	}
	return list
}

// WriteText writes findings as the runtime prints them.
func WriteText(w io.Writer, findings []finding.Finding, style finding.Style) error {
	for _, f := range findings {
		if _, err := io.WriteString(w, f.Text(style)); err != nil {
			return err
		}
	}
	return nil
}
