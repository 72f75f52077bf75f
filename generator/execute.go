package generator

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/dbgheap/dbgheap/generator/internal/launch"
	"github.com/dbgheap/dbgheap/generator/internal/load"
	"github.com/dbgheap/dbgheap/generator/internal/testout"
	"github.com/dbgheap/dbgheap/runtime/finding"
)

// A result is how a run ended.
type result struct {
	launch.Outcome
	testout.Result
	status int
	ran    bool // the user's code was started, and not only built
}

func (res result) findings() int { return res.Findings() + len(res.Races) }

// execute runs the go command, and then says what was found.
func (r *goRun) execute() (status int, err error) {
	if err := os.Mkdir(r.runDir(), 0o777); err != nil {
		return 0, err
	}
	var res result
	switch {
	case r.runsTests():
		res, err = r.runTests()
	case r.verb == "run":
		res, err = r.buildAndRun()
	default:
		res.status, err = launch.Command{Args: r.goCommand(r.verb)}.Run()
	}
	if err != nil {
		return 0, err
	}

	for _, crash := range res.Crashes {
		fmt.Fprint(os.Stderr, crash.Text(r.style()))
	}
	if file := r.settings.get("json"); file != "" {
		for _, f := range slices.Concat(res.Crashes, res.Races) { // which no process could record
			err = errors.Join(err, finding.Append(file, f.JSON()))
		}
	}
	if res.status == exitOK && r.loadErr != nil && len(r.prog.Unbuilt) > 0 {
		// It builds with the dbgheap tag and not without, so it went unchecked.
		err = errors.Join(err, r.loadErr)
	}
	err = errors.Join(err, r.finishBaseline(res))
	r.suggest(res)
	r.summarize(res)
	if res.findings() > 0 {
		res.status = cmp.Or(res.status, exitFindings)
	}
	return res.status, err
}

func (r *goRun) goCommand(verb string) []string {
	return append([]string{"go", verb}, r.line.Args()...)
}

// runDir is the folder of finding.RunVariable.
func (r *goRun) runDir() string { return filepath.Join(r.temp.Dir, "reports") }

// environ returns what the user's processes get in their environment.
func (r *goRun) environ() []string {
	env := append(r.settings.environ(), finding.RunVariable+"="+r.runDir(), finding.SymbolizerVariable+"="+r.self)
	if throughPipe := r.verb == "test" || r.readsRaces(); throughPipe && r.style().Color {
		env = append(env, finding.ColorVariable+"=1")
	}
	return env
}

func (r *goRun) style() finding.Style {
	stream := os.Stderr
	if r.verb == "test" {
		stream = os.Stdout
	}
	_, color := finding.Terminal(stream)
	return finding.Style{Color: color && !r.line.On("json"), Source: r.sourceLine}
}

// readsRaces reports whether the race detector may report a use after Put.
func (r *goRun) readsRaces() bool { return r.line.On("race") && countPoolCalls(r.plan) > 0 }

func (r *goRun) filterOptions() testout.Options {
	opts := testout.Options{Style: r.style(), Findings: r.findingsOf}
	if r.readsRaces() {
		opts.Locate = r.locateOwn
	}
	return opts
}

// buildAndRun is go run, which would not pass on the program's exit status.
func (r *goRun) buildAndRun() (res result, err error) {
	program, err := r.programPath()
	if err != nil {
		return res, err
	}
	runner := r.env.Runner(r.line.Take("exec"))
	r.line.Set("o", program)
	r.line.Set("buildvcs", cmp.Or(r.line.Get("buildvcs"), "false")) // as go run has it
	res.status, err = launch.Command{Args: r.goCommand("build")}.Run()
	if res.status != exitOK || err != nil || r.line.On("n") {
		return res, err
	}
	if built, _ := os.ReadDir(program); len(built) == 1 {
		program = filepath.Join(program, built[0].Name())
	}

	command := launch.Command{Args: slices.Concat(runner, []string{program}, r.line.ProgramArgs), Env: r.environ()}
	filter := testout.Program(os.Stderr, r.filterOptions())
	if r.readsRaces() {
		command.Stderr = filter
	}
	res.status, err = command.Run()
	res.Result, res.Outcome, res.ran = filter.Finish(), launch.Collect(r.runDir(), r.locate), true
	return res, err
}

// programPath returns the value of -o for run. For a package that is a folder, in
// which the go command chooses the name.
func (r *goRun) programPath() (string, error) {
	mains := 0
	for _, pkg := range r.prog.Packages {
		if pkg.Root && pkg.Name == "main" {
			mains++
		}
	}
	dir := filepath.Join(r.temp.Dir, "exe") + string(filepath.Separator)
	switch {
	case r.loadErr != nil: // the go command is to say why
	case mains == 0:
		return "", fmt.Errorf("%s is not a main package; run needs one", r.line.Packages[0])
	case mains > 1:
		return "", fmt.Errorf("%s matches %d main packages; run needs just one", r.line.Packages[0], mains)
	case r.prog.Package(load.FileList) != nil:
		return dir + r.fileListProgram(), nil
	}
	return dir, nil
}
