package generator

import (
	"bytes"
	"cmp"
	"os"
	"runtime"
	"slices"

	"github.com/dbgheap/dbgheap/generator/internal/goargs"
	"github.com/dbgheap/dbgheap/generator/internal/launch"
	"github.com/dbgheap/dbgheap/generator/internal/reports"
	"github.com/dbgheap/dbgheap/generator/internal/testout"
	"github.com/dbgheap/dbgheap/runtime/finding"
)

// runTests runs go test, and sees that no finding is lost in its output or its cache.
func (r *goRun) runTests() (res result, err error) {
	// A build tag is recorded in the test binary, and so is part of the key of its
	// result. One that no file mentions has nothing compiled again.
	epoch := r.cache.TakeEpoch(cmp.Or(r.env.GOWORK, r.env.GOMOD), r.temp)
	r.line.Set("tags", goargs.Tags(r.line.Get("tags"), "dbgheap_epoch_"+epoch.Word, true))

	filter := testout.Text(os.Stdout, r.filterOptions())
	if r.line.On("json") {
		filter = testout.Events(os.Stdout, r.filterOptions())
	}
	command := launch.Command{Args: r.goCommand("test"), Env: r.environ(), Stdout: filter}
	if !r.line.On("json") && sameStream(os.Stdout, os.Stderr) {
		command.Stderr = filter
	}
	res.status, err = command.Run()
	res.Result, res.Outcome, res.ran = filter.Finish(), launch.Collect(r.runDir(), r.locate), true

	ofChildren := r.reportsOutside(res.Failed)
	if ofChildren == nil && res.CutShort == nil && res.Crashes == nil {
		epoch.Keep()
	}
	if res.status == exitOK {
		ofChildren = res.Reported
	}
	r.repeat("the tests passed, but a process that they started reported this:", ofChildren)
	if holdsOutputBack := !r.line.On("v") && !r.line.On("json"); holdsOutputBack && res.status != exitOK {
		r.repeat("a test process died, and may not have printed these findings:", res.CutShort)
	}
	return res, err
}

// reportsOutside returns the findings of the processes that came to their end, and
// were not started in one of the packages' folders.
func (r *goRun) reportsOutside(pkgs []string) (lines []byte) {
	for _, report := range launch.Reports(r.runDir()) {
		if report.Checked && !slices.ContainsFunc(pkgs, func(pkg string) bool { return r.startedIn(pkg, report) }) {
			lines = append(lines, report.Findings...)
		}
	}
	return lines
}

// findingsOf returns the findings of a package's test binary, and of its children.
func (r *goRun) findingsOf(pkg string) []finding.Finding {
	var lines []byte
	for _, report := range launch.Reports(r.runDir()) {
		if r.startedIn(pkg, report) {
			lines = append(lines, report.Findings...)
		}
	}
	return merge(lines)
}

func (r *goRun) startedIn(path string, report launch.Report) bool {
	pkg := r.prog.Package(path)
	return pkg != nil && sameFile(r.modules.Dir(pkg), report.Dir)
}

// repeat shows JSON findings that the user may have missed.
func (r *goRun) repeat(why string, lines []byte) {
	if list := merge(lines); len(list) > 0 {
		say("%s", why)
		_ = reports.WriteText(os.Stderr, slices.Values(list), r.style()) // nowhere is left to complain to
	}
}

func merge(lines []byte) []finding.Finding {
	var set reports.Set
	_ = set.Read(bytes.NewReader(lines), func(int, error) {}) // a killed process may leave half a line
	return slices.Collect(set.All())
}

// sameStream reports whether two files are known to lead to one place.
func sameStream(a, b *os.File) bool {
	x, errA := a.Stat()
	y, errB := b.Stat()
	if errA != nil || errB != nil {
		return false
	}
	hasIdentity := runtime.GOOS != "windows" || x.Mode().IsRegular() // there, all pipes and consoles look alike
	return hasIdentity && os.SameFile(x, y)
}
