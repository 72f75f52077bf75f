package generator

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"go/token"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/buildtag"
	"github.com/dbgheap/dbgheap/generator/internal/diag"
	"github.com/dbgheap/dbgheap/generator/internal/goargs"
	"github.com/dbgheap/dbgheap/generator/internal/load"
	"github.com/dbgheap/dbgheap/generator/internal/overlay"
	"github.com/dbgheap/dbgheap/generator/internal/plan"
	"github.com/dbgheap/dbgheap/generator/internal/twin"
	"github.com/dbgheap/dbgheap/runtime/stale"
)

// Generate writes twins.
func Generate(args []string) (int, error) {
	run, err := planTwins("", args)
	if err != nil {
		return 0, err
	}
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

// Check lists the files that Generate would change.
func Check(args []string) (int, error) {
	run, err := planTwins("", args)
	if err != nil {
		return 0, err
	}
	if len(run.changes) > 0 && !run.hasFlags {
		run.changes = asGoGenerate(run)
	}
	for _, c := range run.changes {
		what := "is stale"
		switch {
		case c.Old == nil:
			what = "is missing"
		case c.New == nil:
			what = "is left over"
		case !stale.Generated(c.New):
			what = "needs its build constraint changed"
		}
		fmt.Printf("%s %s; run go generate\n", diag.Short(c.Path), what)
		if original := originalOf(c.Path, run.plan); original != "" && c.Old != nil {
			fmt.Printf("%s does not match its twin; run go generate\n", diag.Short(original))
		}
	}
	if len(run.changes) > 0 {
		return exitFindings, nil
	}
	return exitOK, nil
}

func originalOf(path string, p *plan.Plan) string {
	for _, pkg := range p.Packages {
		for _, f := range pkg.Files {
			if names := plan.TwinNames(f.Name()); pkg.Dir == filepath.Dir(path) && slices.Contains(names[:], filepath.Base(path)) {
				return f.Path
			}
		}
	}
	return ""
}

// asGoGenerate returns the changes that are left when each package is planned by
// the go:generate line that covers it, which may have flags of its own.
func asGoGenerate(run *twinRun) []twin.Change {
	changes := run.changes
	for _, pkg := range run.plan.Packages {
		for _, args := range pkg.Generate {
			inDir := func(c twin.Change) bool { return filepath.Dir(c.Path) == pkg.Dir }
			if len(args) == 0 && (len(run.plan.Packages) == 1 || !slices.ContainsFunc(changes, inDir)) {
				continue
			}
			own, err := planTwins(pkg.Dir, args)
			if err != nil {
				continue // it may be another command, such as check
			}
			covered := func(c twin.Change) bool { return own.covers(c) && run.covers(c) }
			changes = append(slices.DeleteFunc(changes, covered), slices.DeleteFunc(own.changes, func(c twin.Change) bool { return !covered(c) })...)
		}
	}
	return changes
}

// Clean removes twins, and undoes the change to their originals.
func Clean(args []string) (int, error) {
	patterns, err := parseFlags(new(options).flagSet(false), args)
	if err != nil {
		return 0, err
	}
	dirs, err := folders(patterns)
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
	return exitOK, twin.Apply(changes)
}

type twinRun struct {
	options
	hasFlags bool
	patterns []string
	plan     *plan.Plan
	changes  []twin.Change
}

func (r *twinRun) covers(c twin.Change) bool {
	return slices.ContainsFunc(r.plan.Packages, func(pkg *plan.Package) bool { return pkg.Dir == filepath.Dir(c.Path) })
}

func planTwins(dir string, args []string) (*twinRun, error) {
	run := new(twinRun)
	patterns, err := parseFlags(run.flagSet(false), args)
	if err != nil {
		return nil, err
	}
	if run.patterns, run.hasFlags = patterns, run.infer || run.marks != nil || run.tags != ""; patterns == nil {
		run.patterns = []string{"."}
	}
	env, err := goargs.ReadEnv(dir)
	if err != nil {
		return nil, err
	}
	if env.GOWORK == "" && (env.GOMOD == "" || env.GOMOD == os.DevNull) {
		return nil, load.ErrNoModule
	}
	prog, err := loadWithoutTwins(env, dir, run.patterns, run.tags)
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
	if run.plan, err = plan.Make(prog, pkgs, plan.Options{Flags: run.marks, Infer: run.infer}); err != nil {
		return nil, err
	}
	if err := run.noteUnlisted(dir, prog); err != nil {
		return nil, err
	}
	if goMod, _ := os.ReadFile(env.GOMOD); env.GOWORK == "" && !bytes.Contains(goMod, []byte(load.Module)) {
		run.plan.Notices.Add(token.Position{Filename: env.GOMOD, Line: 1, Column: 1},
			"the debug build will not find %s; run \"go work init . CLONE\" with the path of your clone of it", load.Module)
	}
	run.changes, err = twin.Changes(run.plan)
	return run, err
}

// loadWithoutTwins loads the release build. Old output that is broken never stands
// in the way: if the load fails, it is tried again with that output hidden.
func loadWithoutTwins(env goargs.Env, dir string, patterns []string, tags string) (*load.Program, error) {
	var line goargs.Line
	line.SetDefaults(env.GOFLAGS)
	cfg := load.Config{
		Dir: dir, Patterns: patterns, Tests: true,
		BuildFlags: []string{goargs.TagsFlag(cmp.Or(tags, line.Get("tags")), buildtag.Tag, false), "-cover=false"},
	}
	prog, loadErr := load.Load(cfg)
	if loadErr == nil || prog == nil {
		return prog, loadErr
	}

	temp, err := os.MkdirTemp("", "dbgheapgen")
	if err != nil {
		return nil, loadErr
	}
	defer func() { _ = os.RemoveAll(temp) }()
	hidden, _ := overlay.New("", temp, nil)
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
	for _, pkg := range prog.Packages {
		if pkg.IsMain() {
			paths, _ := twin.Generated(pkg.Dir)
			for _, path := range paths {
				o.Replace[path], n = "", n+1
			}
		}
	}
	return n
}
