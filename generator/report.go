package generator

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"

	"github.com/dbgheap/dbgheap/generator/internal/repo"
	"github.com/dbgheap/dbgheap/generator/internal/reports"
	"github.com/dbgheap/dbgheap/generator/internal/wholefile"
	"github.com/dbgheap/dbgheap/runtime/finding"
)

// Report merges files of JSON findings into one report.
func Report(args []string) (int, error) {
	fs := flag.NewFlagSet("report", flag.ContinueOnError)
	fs.SetOutput(io.Discard)
	format, output := fs.String("format", "text", ""), fs.String("o", "", "")
	inputs, err := parseFlags(fs, args)
	if err != nil {
		return 0, err
	}
	terminal, color := finding.Terminal(os.Stdout)
	terminal = terminal && *output == ""
	var set reports.Set
	write, ok := map[string]func(io.Writer) error{
		"pprof": func(w io.Writer) error { return reports.WritePprof(w, set.All()) },
		"sarif": func(w io.Writer) error { return reports.WriteSARIF(w, set.All(), repo.Find(".")) },
		"text": func(w io.Writer) error {
			if terminal {
				return reports.WriteText(w, set.All(), finding.Style{Color: color, Source: localLine})
			}
			return reports.WriteText(w, set.All(), finding.Style{})
		},
	}[*format]
	switch {
	case !ok:
		return 0, fmt.Errorf("-format %s is not known; use text, pprof or sarif", *format)
	case inputs == nil:
		return 0, errors.New("report needs a file; make one with DBGHEAP=json=FILE")
	case *format == "pprof" && terminal:
		return 0, errors.New("a profile is not text; name a file with -o")
	case slices.ContainsFunc(inputs, func(name string) bool { return sameFile(name, *output) }):
		return 0, fmt.Errorf("-o %s is also an input; name another file", *output)
	}

	debug.SetGCPercent(25) // the set may be large, and most of it has no pointers to scan
	status := exitOK
	for _, name := range inputs {
		if skipped, err := readFindings(&set, name); err != nil {
			return 0, err
		} else if skipped {
			status = exitTrouble // it may have been a finding
		}
	}
	if set.Fails() {
		status = exitFindings
	} else if set.Len() == 0 && status == exitOK {
		say("no findings in %s", finding.Count(len(inputs), "file"))
	}
	if *output == "" {
		return status, write(os.Stdout)
	}
	return status, wholefile.Write(*output, write)
}

// readFindings adds a file to set, and names the lines that it has to skip.
func readFindings(set *reports.Set, name string) (skipped bool, err error) {
	in, err := os.Open(name)
	if err != nil {
		return false, err
	}
	defer func() { _ = in.Close() }()
	err = set.Read(in, func(line int, err error) {
		fmt.Fprintf(os.Stderr, "%s:%d: %v; skipped\n", finding.Escape(name), line, err)
		skipped = true
	})
	if errors.Is(err, reports.ErrTooLarge) {
		err = fmt.Errorf("%s: %w", finding.Escape(name), err)
	}
	return skipped, err
}

// localLine will not follow a report to a file outside the working directory.
func localLine(s finding.Site) string {
	if !filepath.IsLocal(s.File) || filepath.Ext(s.File) != ".go" {
		return ""
	}
	return finding.SourceLine(s.File, s.Line)
}

func sameFile(a, b string) bool {
	x, errA := os.Stat(a)
	y, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(x, y)
}
