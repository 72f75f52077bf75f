package generator

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/baselines"
	"github.com/dbgheap/dbgheap/generator/internal/load"
)

var errUpdateAlone = errors.New("-update writes a baseline; name its file with -baseline FILE")

// baselineName returns the file that the flag or DBGHEAP names, or "".
func (r *goRun) baselineName() string { return cmp.Or(r.baselineFlag, r.settings.get("baseline")) }

// openBaseline hands the baseline, if there is one, to the programs that are to run.
func (r *goRun) openBaseline() (err error) {
	if runs := r.runsTests() || r.verb == "run"; !runs || r.baselineName() == "" {
		return nil
	}
	if r.baseline, err = baselines.Open(r.baselineName(), r.update); err != nil {
		return err
	}
	fields, err := r.baseline.Settings(r.temp.Dir)
	for _, field := range fields {
		key, value, _ := strings.Cut(field, "=")
		r.settings.set(key, value)
	}
	if r.verb == "test" { // a replayed test would not say which leaks were passed
		r.line.Set("count", cmp.Or(r.line.Get("count"), "1"))
	}
	return err
}

// finishBaseline says what the baseline passed, and updates it if that was asked for.
func (r *goRun) finishBaseline(res result) error {
	if r.baseline == nil || r.line.On("n") {
		return nil
	}
	endedEarly := res.Checked < r.gatedPackages() || r.verb == "run" && res.Checked == 0
	messages, err := r.baseline.Finish(baselines.Run{
		Dir: r.runDir(), Program: r.prog, Tests: r.verb == "test", Growth: r.settings.isOn("growth"),
		Failed:   res.status != exitOK || res.findings() > 0 || r.loadErr != nil || endedEarly,
		Filtered: r.filtersTests(),
	})
	for _, m := range messages {
		say("%s", m)
	}
	return err
}

// filtersTests reports whether some tests may not have run. A flag of the test
// binary's own may be a filter too.
func (r *goRun) filtersTests() bool {
	isSet := func(name string) bool { return r.line.Get(name) != "" && r.line.Get(name) != "false" }
	return slices.ContainsFunc(baselines.FilterFlags, isSet) || r.line.HasTestArgs() || r.line.Get("count") == "0"
}

// checkUpdate refuses an -update with no baseline, unless it may be a flag of the tests.
func (r *goRun) checkUpdate() error {
	if !r.update || r.baselineName() != "" || r.loadErr != nil {
		return nil
	}
	const name = `"update"`
	defines := func(pkg *load.Package) bool {
		inFile := func(f *load.File) bool { return bytes.Contains(f.Src, []byte(name)) }
		return pkg.Rewritable() && (slices.ContainsFunc(pkg.Files, inFile) || r.prog.Mentions(pkg, name))
	}
	if slices.ContainsFunc(r.prog.Packages, defines) {
		return nil
	}
	return errUpdateAlone
}
