package generator

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/buildtag"
	"github.com/dbgheap/dbgheap/generator/internal/cache"
	"github.com/dbgheap/dbgheap/generator/internal/goargs"
	"github.com/dbgheap/dbgheap/generator/internal/launch"
	"github.com/dbgheap/dbgheap/generator/internal/load"
	"github.com/dbgheap/dbgheap/generator/internal/overlay"
	"github.com/dbgheap/dbgheap/generator/internal/plan"
	"github.com/dbgheap/dbgheap/runtime/finding"
)

// ToolCommand is the subcommand through which the go command runs its tools.
const ToolCommand = "toolexec"

// Tool carries out ToolCommand.
func Tool(args []string) (int, error) { return launch.Tool(args) }

// A goRun is one "dbgheapgen test", "run" or "build".
type goRun struct {
	options
	verb string
	line *goargs.Line
	env  goargs.Env
	temp string
	prog *load.Program
	plan *plan.Plan
}

// Go runs go test, go run or go build on rewritten code.
func Go(verb string, args []string) (status int, err error) {
	r := &goRun{verb: verb}
	if r.line, err = goargs.Parse(verb, args, r.flagSet(true)); err != nil {
		return 0, err
	}
	if dir := r.line.Take("C"); dir != "" {
		if err := os.Chdir(dir); err != nil {
			return 0, err
		}
	}
	if r.env, err = goargs.ReadEnv(""); err != nil {
		return 0, err
	}
	r.line.SetDefaults(r.env.GOFLAGS)
	c, err := cache.Open()
	if err != nil {
		return 0, err
	}
	if r.temp, err = c.Temp(); err != nil {
		return 0, err
	}
	defer func() { _ = os.RemoveAll(r.temp) }() // or the cache will, later

	progress := startProgress()
	flags, err := r.prepare(c, progress)
	progress.stop()
	if err != nil {
		return 0, err
	}
	show(slices.Concat(r.plan.Notices, r.plan.Skipped))
	if r.verbose {
		listSites(r.plan)
	}
	return r.execute(flags)
}

// prepare makes the overlay, and returns the go command's flags.
func (r *goRun) prepare(c *cache.Cache, progress *progress) ([]string, error) {
	o, err := overlay.New(r.line.Take("overlay"), r.temp, c)
	if err != nil {
		return nil, err
	}
	modules, err := overlay.NewModules(o, r.env, r.line)
	if err != nil {
		return nil, err
	}
	tags := r.line.Take("tags")

	progress.set("loading packages")
	if r.prog, err = r.load(o, modules, tags); err != nil && r.prog != nil && hideGenerated(o, r.prog) > 0 {
		r.prog, err = r.load(o, modules, tags)
	}
	if err != nil {
		return nil, err
	}
	pkgs, err := r.choose()
	if err != nil {
		return nil, err
	}
	progress.set("rewriting " + finding.Count(len(pkgs), "package"))
	if r.plan, err = plan.Make(r.prog, pkgs, plan.Options{Flags: r.marks, Infer: r.infer, Whole: true, GateAll: r.verb == "test"}); err != nil {
		return nil, err
	}
	added, err := o.AddPlan(r.plan, modules, r.verb != "test")
	if err != nil {
		return nil, err
	}
	for _, name := range added {
		r.line.Packages = append(r.line.Packages, strings.TrimSuffix(r.line.Packages[0], filepath.Base(r.line.Packages[0]))+name)
	}
	file, err := o.Save()
	if err != nil {
		return nil, err
	}

	flags := slices.Concat(modules.Flags, []string{"-overlay=" + file, goargs.TagsFlag(tags, buildtag.Tag, true)})
	if r.line.Covers() {
		self, err := os.Executable()
		if err != nil {
			return nil, err
		}
		flags = append(flags, "-toolexec="+goargs.Join(self, ToolCommand, file)+" "+r.line.Take("toolexec"))
	}
	return flags, nil
}

func (r *goRun) load(o *overlay.Overlay, modules *overlay.Modules, tags string) (*load.Program, error) {
	file, err := o.Save()
	if err != nil {
		return nil, err
	}
	cfg := load.Config{Patterns: r.line.Packages, Tests: r.verb == "test", Overlay: o.Replace}
	if cfg.Patterns == nil {
		cfg.Patterns = []string{"."}
	}
	cfg.BuildFlags = slices.Concat(modules.Flags, r.line.Args("race", "msan", "asan", "modfile", "trimpath", "gcflags", "buildvcs", "p"),
		[]string{"-overlay=" + file, goargs.TagsFlag(tags, buildtag.Tag, false), "-cover=false"})
	return load.Load(cfg)
}

// choose returns the packages to rewrite: the user's own, and those that -deps matches.
func (r *goRun) choose() (pkgs []*load.Package, err error) {
	wanted := map[*load.Package]bool{}
	for _, pattern := range r.deps {
		expr := strings.NewReplacer(`/\.\.\.`, "(/.*)?", `\.\.\.`, ".*").Replace(regexp.QuoteMeta(pattern))
		if pattern == "all" {
			expr = ".*"
		}
		re, err := regexp.Compile("^" + expr + "$")
		matched := pattern == "all"
		for _, pkg := range r.prog.Packages {
			if err == nil && pkg.Rewritable() && (re.MatchString(pkg.Path) || pkg.Module.Path == pattern) {
				wanted[pkg], matched = true, true
			}
		}
		if !matched {
			return nil, fmt.Errorf("-deps %s matches no dependency of this build; give an import path, a module path, a pattern such as example.com/lib/... or \"all\"", pattern)
		}
	}
	for _, pkg := range r.prog.Packages {
		if pkg.Rewritable() && (pkg.IsMain() || pkg.Root || wanted[pkg]) {
			pkgs = append(pkgs, pkg)
		}
	}
	return pkgs, nil
}

func (r *goRun) execute(flags []string) (status int, err error) {
	runDir := filepath.Join(r.temp, "reports")
	if err := os.Mkdir(runDir, 0o777); err != nil {
		return 0, err
	}
	env, jsonFile := absoluteSettings()
	env = append(env, finding.RunVariable+"="+runDir)
	_, color := finding.Terminal(os.Stdout)
	if color = color && !r.line.On("json"); color && r.verb == "test" {
		env = append(env, finding.ColorVariable+"=1")
	}

	ran := r.verb == "test" && !r.line.On("c") && !r.line.On("n")
	if r.verb == "run" {
		status, ran, err = r.buildAndRun(env, flags)
	} else {
		status, err = launch.Run(env, "go", slices.Concat([]string{r.verb}, flags, r.line.Args(), r.line.Packages, r.line.Rest)...)
	}
	if err != nil {
		return 0, err
	}

	outcome := launch.Collect(runDir, r.locate)
	style := finding.Style{Color: color, Source: r.sourceLine}
	for _, crash := range outcome.Crashes {
		fmt.Fprint(os.Stderr, crash.Text(style))
		if jsonFile != "" {
			err = errors.Join(err, finding.Append(jsonFile, crash.JSON()))
		}
	}
	switch {
	case r.verb != "test":
	case status == exitOK:
		repeat("the tests passed, but a process that they started reported this:", outcome.Reported, style)
	case !r.verbose && !r.line.On("json"): // otherwise a test's output is not held back
		repeat("a test process died, and may not have printed these findings:", outcome.CutShort, style)
	}
	r.summarize(outcome, ran)
	if outcome.Findings() > 0 {
		status = cmp.Or(status, exitFindings)
	}
	return status, err
}

// buildAndRun is go run, which would not pass on the program's exit status.
func (r *goRun) buildAndRun(env, flags []string) (status int, ran bool, err error) {
	i := slices.IndexFunc(r.prog.Packages, func(pkg *load.Package) bool { return pkg.Root && pkg.Name == "main" })
	if i < 0 {
		return 0, false, fmt.Errorf("%s is not a main package; run needs one", r.line.Packages[0])
	}
	name := filepath.Base(r.prog.Packages[i].Dir)
	if r.prog.Packages[i].Path == load.FileList {
		name = strings.TrimSuffix(filepath.Base(r.line.Packages[0]), ".go")
	}
	program := filepath.Join(r.temp, "exe", name+r.env.GOEXE)
	command := slices.Concat(goargs.Split(r.line.Take("exec")), []string{program}, r.line.Rest)
	status, err = launch.Run(nil, "go", slices.Concat([]string{"build", "-o", program}, flags, r.line.Args(), r.line.Packages)...)
	if status != 0 || err != nil || r.line.On("n") {
		return status, false, err
	}
	status, err = launch.Run(env, command[0], command[1:]...)
	return status, true, err
}

// absoluteSettings makes DBGHEAP's json file relative to where the user stands,
// since each test runs in its own package's folder.
func absoluteSettings() (env []string, jsonFile string) {
	fields := strings.Split(os.Getenv("DBGHEAP"), ",")
	for i, field := range fields {
		if name, ok := strings.CutPrefix(strings.TrimSpace(field), "json="); ok && name != "" {
			if jsonFile, _ = filepath.Abs(name); !strings.Contains(jsonFile, ",") {
				fields[i] = "json=" + jsonFile
				env = []string{"DBGHEAP=" + strings.Join(fields, ",")}
			}
		}
	}
	return env, jsonFile
}
