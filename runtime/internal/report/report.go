// Package report carries findings and dumps to where the user wants them: the
// report hook, the report file and the JSON files.
package report

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/config"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

// Settings is DBGHEAP as the process found it.
var Settings = config.Load()

// RunPrefix starts the names of this process's files under "dbgheapgen test" or
// "run". Elsewhere it is "".
var RunPrefix = func() string {
	dir := os.Getenv(finding.RunVariable)
	if dir == "" {
		return ""
	}
	return filepath.Join(dir, fmt.Sprint(os.Getpid(), "-", time.Now().UnixNano()))
}()

// RelayVariable names the file through which a fuzzing worker passes on its findings.
const RelayVariable = "DBGHEAP_RELAY"

var relay = os.Getenv(RelayVariable)

// FuzzWorker reports whether this process runs inputs for "go test -fuzz".
var FuzzWorker = slices.Contains(os.Args, "-test.fuzzworker")

// The JSON file is made at once, so that a run with no findings leaves one too.
func init() {
	if Settings.JSON == "" {
		return
	}
	if err := finding.Append(Settings.JSON, nil); err != nil {
		Notice("%s: json: %v", config.Variable, err)
		os.Exit(2)
	}
}

// A Hook sees each finding, or with a nil finding each dump, before any output.
type Hook func(f *finding.Finding, text string) (handled bool)

// call lets the race detector see the hook, and what was written before it was set.
func (h Hook) call(f *finding.Finding, text string) bool {
	defer unrace.Show().Restore()
	current()
	return h(f, text)
}

var out struct {
	sync.Mutex
	file io.Writer // nil is os.Stderr, whatever that is at the time
	hook Hook
}

// writing keeps reports whole, and spares the user's writer concurrent calls.
var writing sync.Mutex

// SetFile sets the report file and returns the previous one.
func SetFile(w io.Writer) (previous io.Writer) {
	out.Lock()
	defer out.Unlock()
	if previous = out.file; previous == nil {
		previous = os.Stderr
	}
	if out.file = w; w == io.Writer(os.Stderr) {
		out.file = nil
	}
	return previous
}

// SetHook sets the report hook.
func SetHook(h Hook) {
	out.Lock()
	defer out.Unlock()
	out.hook = h
}

func current() (io.Writer, Hook) {
	out.Lock()
	defer out.Unlock()
	return out.file, out.hook
}

// Offer gives f to the hook, and reports whether that handled it. If not, f goes
// to the JSON files, and printing it is up to the caller.
func Offer(f *finding.Finding) (handled bool) {
	if _, hook := current(); hook != nil && hook.call(f, f.Text(finding.Style{})) {
		return true
	}
	Record(f)
	return false
}

// Record appends f to the JSON files.
func Record(f *finding.Finding) {
	if Settings.JSON != "" {
		if err := finding.Append(Settings.JSON, f.JSON()); err != nil {
			Notice("cannot write DBGHEAP's json file: %v", err)
		}
	}
	if relay != "" {
		_ = finding.Append(relay, f.JSON()) // a worker's complaint would go nowhere
	}
	if RunPrefix != "" {
		_ = finding.Append(RunPrefix+finding.FindingsSuffix, f.JSON()) // the run may be over
	}
}

// List shows f, which is no fault, and adds it to DBGHEAP's JSON file.
func List(f *finding.Finding) {
	if Settings.JSON != "" {
		_ = finding.Append(Settings.JSON, f.JSON()) // Record complains of that file
	}
	Print(Render(f))
}

// Render returns f as it should look where it is going.
func Render(f *finding.Finding) string {
	var style finding.Style
	if !Redirected() {
		terminal, color := finding.Terminal(os.Stderr)
		style.Color = color || os.Getenv(finding.ColorVariable) != ""
		if terminal || RunPrefix != "" {
			style.Source = func(s finding.Site) string { return finding.SourceLine(site.OnDisk(s.File), s.Line) }
		}
	}
	return f.Text(style)
}

// Redirected reports whether the user has chosen a report file.
func Redirected() bool {
	file, _ := current()
	return file != nil
}

var (
	firstStderr = os.Stderr
	pinned      atomic.Pointer[os.File]
)

// PinStderr ignores from now on what the program has made of os.Stderr.
func PinStderr() { pinned.Store(firstStderr) }

// Print writes text to the report file.
func Print(text string) {
	if text == "" {
		return
	}
	defer unrace.Show().Restore() // the writer may be the user's
	file, _ := current()
	if file == nil {
		file = cmp.Or(pinned.Load(), os.Stderr)
	}
	writing.Lock()
	defer writing.Unlock()
	_, _ = io.WriteString(file, text) // nowhere is left to complain to
}

// Dump prints text that is not a finding, unless the hook takes it.
func Dump(text string) {
	if _, hook := current(); hook == nil || !hook.call(nil, text) {
		Print(text)
	}
}

// Notice tells the user of something that dbgheap cannot do or see.
func Notice(format string, args ...any) {
	fmt.Fprintf(os.Stderr, "dbgheap: "+format+"\n", args...)
}

const maxRepeats = 3

var repeats sync.Map // a fault's kind, lines and tests, to an *atomic.Int64

// Abridge returns the text of f, or less if one test keeps making the same mistake.
func Abridge(f *finding.Finding, text string) string {
	if FuzzWorker {
		return text // of an input that is being minimised, only the last report is shown
	}
	count, _ := repeats.LoadOrStore(fmt.Sprint(f.Kind, f.Alloc, f.Free.Site, f.Again.Site, f.Tests), new(atomic.Int64))
	switch n := count.(*atomic.Int64).Add(1); {
	case n <= maxRepeats:
		return text
	case n <= maxRepeats+1:
		return fmt.Sprintf("dbgheap: %s at the same lines again; further repeats are not shown\n", f.Kind)
	}
	return ""
}

const maxLeakSites = 20

// Leaks offers every group of leaks, and returns the text for the largest of
// those that the hook left.
func Leaks(groups []finding.Finding) (text string) {
	var shown int
	var sites, blocks, bytes int64
	for i := range groups {
		switch f := &groups[i]; {
		case Offer(f):
		case shown < maxLeakSites:
			shown++
			text += Render(f)
		default:
			sites, blocks, bytes = sites+1, blocks+f.Blocks, bytes+f.Bytes
		}
	}
	if sites > 0 {
		text += fmt.Sprintf("dbgheap: and %s (%s, %s); DBGHEAP=json=FILE lists them all\n",
			finding.Count(sites, "more site"), finding.Count(blocks, "block"), finding.Count(bytes, "byte"))
	}
	return text
}

var startDir, _ = os.Getwd()

// Tally tells "dbgheapgen test" or "run" that the final check ran. Elsewhere it says
// what was not checked, which dbgheapgen would have.
func Tally(t finding.Tally) {
	if RunPrefix == "" {
		for _, what := range t.Unseen {
			Notice("%s", what)
		}
		return
	}
	t.Dir = startDir
	text, _ := json.Marshal(t)
	_ = os.WriteFile(RunPrefix+finding.TallySuffix, text, 0o666) // the run may be over
}
