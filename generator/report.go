package generator

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/dbgheap/dbgheap/generator/internal/reports"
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
	write, ok := map[string]func(io.Writer, []finding.Finding) error{
		"pprof": reports.WritePprof,
		"sarif": reports.WriteSARIF,
		"text": func(w io.Writer, list []finding.Finding) error {
			if terminal {
				return reports.WriteText(w, list, finding.Style{Color: color, Source: localLine})
			}
			return reports.WriteText(w, list, finding.Style{})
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

	var set reports.Set
	status := exitOK
	for _, name := range inputs {
		in, err := os.Open(name)
		if err != nil {
			return 0, err
		}
		err = set.Read(in, func(line int, err error) {
			fmt.Fprintf(os.Stderr, "%s:%d: %v; skipped\n", finding.Escape(name), line, err)
			status = exitTrouble // it may have been a finding
		})
		if err = errors.Join(err, in.Close()); err != nil {
			return 0, err
		}
	}
	list := set.Findings()
	if slices.ContainsFunc(list, func(f finding.Finding) bool { return f.Kind != finding.Live }) {
		status = exitFindings
	} else if len(list) == 0 && status == exitOK {
		say("no findings in %s", finding.Count(len(inputs), "file"))
	}
	var out bytes.Buffer
	if err := write(&out, list); err != nil {
		return 0, err
	}
	if *output == "" {
		_, err = out.WriteTo(os.Stdout)
		return status, err
	}
	return status, replaceFile(*output, out.Bytes())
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

// replaceFile never leaves a file half written.
func replaceFile(name string, text []byte) error {
	if info, err := os.Lstat(name); err == nil && !info.Mode().IsRegular() {
		return os.WriteFile(name, text, 0o666) // a device or a link
	}
	temp := fmt.Sprint(name, ".", os.Getpid(), ".tmp")
	err := os.WriteFile(temp, text, 0o666)
	if err == nil {
		err = os.Rename(temp, name)
	}
	if err != nil {
		_ = os.Remove(temp)
		return fmt.Errorf("cannot write %s: %w", name, errors.Unwrap(err))
	}
	return nil
}
