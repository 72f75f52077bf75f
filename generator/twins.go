package generator

import (
	"bytes"
	"cmp"
	"errors"
	"flag"
	"fmt"
	"go/token"
	"os"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/buildtag"
	"github.com/dbgheap/dbgheap/generator/internal/cache"
	"github.com/dbgheap/dbgheap/generator/internal/goargs"
	"github.com/dbgheap/dbgheap/generator/internal/load"
	"github.com/dbgheap/dbgheap/generator/internal/overlay"
	"github.com/dbgheap/dbgheap/generator/internal/plan"
	"github.com/dbgheap/dbgheap/generator/internal/twin"
)

// Generate writes twins.
func Generate(args []string) (int, error) {
	request, err := parseTwinRequest("", args)
	if err != nil {
		return 0, err
	}
	run, err := request.makePlan()
	if err != nil {
		return 0, err
	}
	var dirs []string
	for _, pkg := range run.plan.Packages {
		dirs = append(dirs, pkg.Dir)
	}
	twin.Sweep(dirs)
	if err := twin.Apply(run.changes); err != nil {
		return 0, err
	}
	show(slices.Concat(run.plan.Notices, run.plan.Skipped))
	if run.verbose {
		listSites(run.plan)
	}
	if sites, _ := countSites(run.plan); sites == 0 {
		say("found no allocation to rewrite in %s", strings.Join(run.patterns, " "))
	}
	return exitOK, nil
}

// Clean removes twins, and undoes the change to their originals.
func Clean(args []string) (int, error) {
	patterns, err := parseFlags(new(options).flagSet(false), args)
	if err != nil {
		return 0, err
	}
	dirs, err := folders("", patterns)
	if err != nil {
		return 0, err
	}
	var changes []twin.Change
	for _, dir := range dirs {
		undo, err := twin.Undo(dir)
		if err != nil {
			return 0, err
		}
		changes = append(changes, undo...)
	}
	twin.Sweep(dirs)
	return exitOK, twin.Apply(changes)
}

// A twinRequest is a command line that asks for twins.
type twinRequest struct {
	options
	dir      string   // where it is given; "" for the working folder
	patterns []string // never empty
	flags    []string // those that say what to rewrite, each as -name=value
}

func parseTwinRequest(dir string, args []string) (*twinRequest, error) {
	r := &twinRequest{dir: dir}
	set := r.flagSet(false)
	set.VisitAll(func(f *flag.Flag) {
		if f.Name != "v" && f.Name != "tags" {
			f.Value = recordedFlag{f.Value, f.Name, &r.flags}
		}
	})
	var err error
	if r.patterns, err = parseFlags(set, args); r.patterns == nil {
		r.patterns = []string{"."}
	}
	return r, err
}

// A recordedFlag adds each of its uses to a list.
type recordedFlag struct {
	flag.Value
	name string
	uses *[]string
}

func (f recordedFlag) Set(value string) error {
	*f.uses = append(*f.uses, "-"+f.name+"="+value)
	return f.Value.Set(value)
}

func (f recordedFlag) IsBoolFlag() bool {
	b, ok := f.Value.(interface{ IsBoolFlag() bool })
	return ok && b.IsBoolFlag()
}

// A twinRun is a request that has been planned, but not carried out.
type twinRun struct {
	*twinRequest
	plan    *plan.Plan
	changes []twin.Change
}

func (r *twinRequest) makePlan() (*twinRun, error) {
	run, dir := &twinRun{twinRequest: r}, r.dir
	env, err := goargs.ReadEnv(dir)
	if err != nil {
		return nil, err
	}
	if env.GOWORK == "" && (env.GOMOD == "" || env.GOMOD == os.DevNull) {
		return nil, load.ErrNoModule
	}
	var line goargs.Line
	line.SetDefaults(env.GOFLAGS)
	tags := cmp.Or(run.tags, line.Get("tags"))
	prog, err := loadWithoutTwins(dir, env, run.patterns, tags)
	if err != nil {
		return nil, err
	}
	var pkgs []*load.Package
	for _, pkg := range prog.Packages {
		switch {
		case !pkg.Root || pkg.IsMain() && !pkg.Rewritable():
		case pkg.Path == load.FileList:
			return nil, errors.New("twins are made for whole packages; name the folder, and not its files")
		case !pkg.IsMain():
			return nil, fmt.Errorf("%s is not in this module, so it cannot have twins; use \"dbgheapgen test -deps %[1]s\"", pkg.Path)
		default:
			pkgs = append(pkgs, pkg)
		}
	}
	opts := plan.Options{Flags: run.marks, Infer: run.infer, Tags: strings.Split(goargs.Tags(tags, buildtag.Tag, true), ",")}
	if run.plan, err = plan.Make(prog, pkgs, opts); err != nil {
		return nil, err
	}
	if err := run.noteUnlisted(dir, prog); err != nil {
		return nil, err
	}
	if goMod, _ := os.ReadFile(env.GOMOD); env.GOWORK == "" && !bytes.Contains(goMod, []byte(load.Module)) {
		run.plan.Notices.Add(token.Position{Filename: env.GOMOD, Line: 1, Column: 1},
			"the debug build will not find %s; run \"go work init . CLONE\" with the path of your clone of it", load.Module)
	}
	run.changes, err = twin.Changes(run.plan, run.flags)
	return run, err
}

// loadWithoutTwins loads the release build. Old output that is broken never stands
// in the way: if the load fails, it is tried again with that output hidden.
func loadWithoutTwins(dir string, env goargs.Env, patterns []string, tags string) (*load.Program, error) {
	cfg := load.Config{
		Dir: dir, Env: env, Patterns: patterns, Tests: true,
		BuildFlags: []string{goargs.TagsFlag(tags, buildtag.Tag, false), "-cover=false"},
	}
	prog, loadErr := load.Load(cfg)
	if loadErr == nil || prog == nil {
		return prog, loadErr
	}

	c, err := cache.Open() // which removes what a killed run leaves
	if err != nil {
		return nil, loadErr
	}
	temp, err := c.Temp()
	if err != nil {
		return nil, loadErr
	}
	defer temp.Remove()
	hidden, _ := overlay.New("", temp.Dir, nil)
	if hideGenerated(hidden, prog) == 0 {
		return nil, loadErr
	}
	file, err := hidden.Save()
	if err != nil {
		return nil, loadErr
	}
	cfg.BuildFlags = append(cfg.BuildFlags, "-overlay="+file)
	return load.Load(cfg)
}

// hideGenerated hides dbgheapgen's files in the main modules, and returns how many there are.
func hideGenerated(o *overlay.Overlay, prog *load.Program) (n int) {
	dirs := slices.Clone(prog.BrokenDirs)
	for _, pkg := range prog.Packages {
		if pkg.IsMain() {
			dirs = append(dirs, pkg.Dir)
		}
	}
	for _, dir := range dirs {
		paths, _ := twin.Generated(dir)
		for _, path := range paths {
			o.Replace[path], n = "", n+1
		}
	}
	return n
}
