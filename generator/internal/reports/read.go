// Package reports reads JSON findings and writes them as text, pprof or SARIF.
package reports

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

// MaxLine is the length of the longest line that is read.
const MaxLine = 1 << 20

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
			f, err := parse(line)
			if err != nil {
				bad(n, err)
				// A process that was killed in mid-line leaves the next finding on the same line.
				if i := bytes.LastIndex(line, []byte(`{"version":`)); i > 0 {
					line = line[i:]
					f, err = parse(line)
				}
			}
			if err == nil && !s.add(f, line) {
				return ErrTooLarge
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
	case kinds[f.Kind] == (kind{}):
		return f, fmt.Errorf("%q is not a kind of finding", f.Kind)
	case f.Blocks < 0 || f.Bytes < 0 || f.Size < 0:
		return f, errors.New("a count is negative")
	}
	return f, nil
}
