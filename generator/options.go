// Package generator carries out dbgheapgen's commands. Each goes one way:
//
//	load -> plan -> rewrite -> twin (files beside the originals)
//	                        -> overlay (files for one run of the go command)
//
// The commands print to the process's own streams, and return its exit status.
// An error means status 2.
package generator

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/diag"
	"github.com/dbgheap/dbgheap/generator/internal/directive"
)

// Exit statuses.
const (
	exitOK       = 0
	exitFindings = 1
	exitTrouble  = 2
)

// options are the flags that say what to rewrite.
type options struct {
	marks   []*directive.Directive
	infer   bool
	verbose bool
	tags    string

	// Of test, run and build only:
	deps         []string
	stress       bool
	growth       bool
	baselineFlag string
	update       bool
}

// flagSet returns the flags of the commands that write twins, or of those that use an overlay.
func (o *options) flagSet(overlay bool) *flag.FlagSet {
	fs := flag.NewFlagSet("dbgheapgen", flag.ContinueOnError)
	fs.SetOutput(io.Discard)
	for _, verb := range []directive.Verb{directive.Helper, directive.Alloc, directive.Realloc, directive.Free, directive.Pool, directive.Ignore} {
		fs.Func(string(verb), "", func(value string) error {
			d, err := directive.ParseFlag(verb, value)
			o.marks = append(o.marks, d)
			return err
		})
	}
	fs.BoolVar(&o.infer, "infer", overlay, "")
	if overlay {
		fs.BoolFunc("v", "", func(value string) error { // go test also has -v=test2json
			o.verbose = value == "true" || value == "1"
			return nil
		})
		fs.Func("deps", "", func(value string) error {
			o.deps = append(o.deps, strings.Split(value, ",")...)
			return nil
		})
	} else {
		fs.BoolVar(&o.verbose, "v", false, "")
		fs.StringVar(&o.tags, "tags", "", "")
	}
	return fs
}

// goFlagSet returns the flags of test, run and build, but for -update.
func (o *options) goFlagSet() *flag.FlagSet {
	fs := o.flagSet(true)
	fs.BoolVar(&o.stress, "stress", false, "")
	fs.BoolVar(&o.growth, "growth", false, "")
	fs.StringVar(&o.baselineFlag, "baseline", "", "")
	return fs
}

// parseFlags parses flags that may come before, between or after the other arguments.
func parseFlags(fs *flag.FlagSet, args []string) (rest []string, err error) {
	for {
		if err := fs.Parse(args); err != nil {
			return nil, fmt.Errorf("%w; see \"dbgheapgen help\"", err)
		}
		if fs.NArg() == 0 {
			return rest, nil
		}
		rest, args = append(rest, fs.Arg(0)), fs.Args()[1:]
	}
}

func say(format string, args ...any) { fmt.Fprintf(os.Stderr, "dbgheapgen: "+format+"\n", args...) }

func show(messages diag.List) {
	for _, m := range messages.Sorted() {
		fmt.Fprintln(os.Stderr, m)
	}
}

// PrintError prints the error of a command.
func PrintError(err error) {
	if _, positioned := errors.AsType[diag.List](err); positioned {
		fmt.Fprintln(os.Stderr, err)
	} else {
		say("%v", err)
	}
}
