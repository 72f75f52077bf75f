package generator

import (
	"errors"
	"fmt"
	"go/build"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/baselines"
	"github.com/dbgheap/dbgheap/generator/internal/cache"
	"github.com/dbgheap/dbgheap/generator/internal/goargs"
	"github.com/dbgheap/dbgheap/generator/internal/load"
	"github.com/dbgheap/dbgheap/generator/internal/overlay"
	"github.com/dbgheap/dbgheap/generator/internal/plan"
	"github.com/dbgheap/dbgheap/generator/internal/symbols"
	"github.com/dbgheap/dbgheap/generator/internal/toolexec"
)

// ToolCommand is the subcommand through which the go command runs its tools.
const ToolCommand = "toolexec"

// Tool carries out ToolCommand.
func Tool(args []string) (int, error) { return toolexec.Run(args) }

// Symbolize carries out finding.SymbolizeCommand.
func Symbolize() (int, error) { return exitOK, symbols.Serve(os.Stdin, os.Stdout) }

// growthRounds is how often -growth runs each test, at least.
const growthRounds = 5

// A goRun is one "dbgheapgen test", "run" or "build". It is made, then prepared
// (prepare.go), then executed (execute.go).
type goRun struct {
	options
	verb     string
	line     *goargs.Line
	env      goargs.Env
	settings settings
	self     string // this program
	cache    *cache.Cache
	temp     *cache.Temp
	baseline *baselines.File // may be nil

	// Set by prepare:
	prog    *load.Program
	loadErr error // why some packages are not in prog, and were left to the go command
	plan    *plan.Plan
	modules *overlay.Modules
}

// Go runs go test, go run or go build on rewritten code.
func Go(verb string, args []string) (status int, err error) {
	r, err := newGoRun(verb, args)
	if err != nil {
		return 0, err
	}
	defer r.temp.Remove()
	if err := r.openBaseline(); err != nil {
		return 0, err
	}

	progress := startProgress()
	err = r.prepare(progress)
	progress.stop()
	if err != nil {
		return 0, err
	}
	if err := r.checkUpdate(); err != nil {
		return 0, err
	}
	show(slices.Concat(r.plan.Notices, r.plan.Skipped))
	if r.verbose {
		listSites(r.plan)
	}
	return r.execute()
}

func newGoRun(verb string, args []string) (r *goRun, err error) {
	r = &goRun{verb: verb, settings: readSettings()}
	if err := r.parse(args); err != nil {
		return nil, err
	}
	if r.self, err = os.Executable(); err != nil {
		return nil, err
	}
	if dir := r.line.Take("C"); dir != "" {
		if err := os.Chdir(dir); err != nil {
			return nil, err
		}
	}
	r.settings.anchor("json")
	r.settings.anchor("profile")
	if r.env, err = goargs.ReadEnv(""); err != nil {
		return nil, err
	}
	r.line.SetDefaults(r.env.GOFLAGS)
	if r.growth {
		r.repeatTests()
	}
	if r.stress {
		// Every go command inherits this. Of two settings of an experiment, the last holds.
		if err := os.Setenv("GOEXPERIMENT", strings.TrimPrefix(r.env.GOEXPERIMENT+",cgocheck2", ",")); err != nil {
			return nil, err
		}
	}
	if r.cache, err = cache.Open(); err != nil {
		return nil, err
	}
	r.temp, err = r.cache.Temp()
	return r, err
}

func (r *goRun) parse(args []string) (err error) {
	flags := r.goFlagSet()
	flags.BoolVar(&r.update, "update", false, "")
	r.line, err = goargs.Parse(r.verb, args, flags)
	switch updatesNothing := r.update && r.baselineName() == ""; {
	case err != nil:
	case r.growth && r.verb != "test":
		err = errors.New("-growth repeats tests; use it with \"dbgheapgen test\"")
	case r.verb == "build" && (r.update || r.baselineFlag != ""):
		err = errors.New("a baseline is read when the program runs; set DBGHEAP=baseline=FILE then")
	case r.verb == "run" && namesVersion(r.line.Packages[0]):
		err = fmt.Errorf("%s is built outside any module, where the runtime cannot be added; \"go get\" it into a module, and run it without the version", r.line.Packages[0])
	case updatesNothing && r.verb == "run":
		err = errUpdateAlone
	case updatesNothing: // many tests have an -update of their own
		r.line, err = goargs.Parse(r.verb, args, new(options).goFlagSet())
	}
	return err
}

func namesVersion(pkg string) bool {
	isPath := build.IsLocalImport(filepath.ToSlash(pkg)) || filepath.IsAbs(pkg) || strings.HasSuffix(pkg, ".go")
	return !isPath && strings.Contains(pkg, "@")
}

// repeatTests carries out -growth. The runtime compares the rounds.
func (r *goRun) repeatTests() {
	count, _ := strconv.Atoi(r.line.Get("count"))
	rounds := strconv.Itoa(max(count, growthRounds))
	r.line.Set("count", rounds)
	r.settings.set("growth", rounds)
}

// runsTests is false for a go test that only builds them, or prints its commands.
func (r *goRun) runsTests() bool { return r.verb == "test" && !r.line.On("c") && !r.line.On("n") }
