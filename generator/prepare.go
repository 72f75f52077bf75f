package generator

import (
	"errors"
	"fmt"
	"go/token"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/buildtag"
	"github.com/dbgheap/dbgheap/generator/internal/goargs"
	"github.com/dbgheap/dbgheap/generator/internal/load"
	"github.com/dbgheap/dbgheap/generator/internal/overlay"
	"github.com/dbgheap/dbgheap/generator/internal/plan"
	"github.com/dbgheap/dbgheap/generator/internal/redirect"
	"github.com/dbgheap/dbgheap/generator/internal/toolexec"
	"github.com/dbgheap/dbgheap/runtime/finding"
)

// prepare makes the overlay, and changes r.line so that the go command uses it.
func (r *goRun) prepare(progress *progress) error {
	o, err := overlay.New(r.line.Get("overlay"), r.temp.Dir, r.cache)
	if err != nil {
		return err
	}
	modules, err := overlay.NewModules(o, r.env, r.line)
	if err != nil {
		return err
	}

	progress.set("loading packages")
	if r.prog, r.loadErr = r.load(o); r.loadErr != nil && r.prog != nil && hideGenerated(o, r.prog) > 0 {
		r.prog, r.loadErr = r.load(o)
	}
	// go test goes on with the packages that build, and -json has events for the others.
	if goesOn := r.verb == "test" || r.line.On("json"); r.prog == nil || r.loadErr != nil && !goesOn {
		return r.loadErr
	}
	if err := o.KeepPlain(r.prog.Unbuilt); err != nil {
		return err
	}

	pkgs, err := r.choose()
	if err != nil {
		return err
	}
	progress.set("rewriting " + finding.Count(len(pkgs), "package"))
	opts := plan.Options{Flags: r.marks, Infer: r.infer, Stress: r.stress, Whole: true, GateAll: r.verb == "test"}
	opts.Tags = strings.Split(goargs.Tags(r.line.Get("tags"), buildtag.Tag, true), ",")
	if r.plan, err = plan.Make(r.prog, pkgs, opts); err != nil {
		return errors.Join(r.loadErr, err) // a directive may name what did not build
	}
	r.modules = modules
	added, err := o.AddPlan(r.plan, modules, r.verb != "test")
	if err != nil {
		return err
	}
	r.addFiles(added)
	r.line.Set("tags", goargs.Tags(r.line.Get("tags"), buildtag.Tag, true))
	r.keepSymbols()
	if r.usesCgo() {
		if err := redirect.Apply(r.env, r.cache); err != nil {
			return err
		}
	}
	if err := r.interposeOnTools(o, modules); err != nil {
		return err
	}
	_, err = o.Save()
	return err
}

func (r *goRun) load(o *overlay.Overlay) (*load.Program, error) {
	file, err := o.Save()
	if err != nil {
		return nil, err
	}
	r.line.Set("overlay", file)
	cfg := load.Config{Env: r.env, Patterns: r.line.Packages, Tests: r.verb == "test", Overlay: o.Replace}
	if cfg.Patterns == nil {
		cfg.Patterns = []string{"."}
	}
	cfg.BuildFlags = append(r.line.ListFlags(), goargs.TagsFlag(r.line.Get("tags"), buildtag.Tag, false))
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
		if !matched && r.loadErr == nil {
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

// addFiles adds support files to a package that is given as a list of files.
func (r *goRun) addFiles(names []string) {
	if len(names) == 0 {
		return
	}
	mode := r.line.Get("buildmode")
	makesProgram := r.verb == "build" && r.prog.Package(load.FileList).Name == "main" && slices.Contains([]string{"", "default", "exe", "pie"}, mode)
	if makesProgram && r.line.Get("o") == "" {
		r.line.Set("o", r.fileListProgram()) // or it might be named after a support file
	}
	dir, _ := filepath.Split(r.line.Packages[0])
	for _, name := range names {
		r.line.Packages = append(r.line.Packages, dir+name)
	}
}

// fileListProgram returns the name that the go command gives a program that is built
// from a list of files: that of the first file without cgo, or else of the first.
func (r *goRun) fileListProgram() string {
	files := r.prog.Package(load.FileList).Files
	first := max(0, slices.IndexFunc(r.line.Packages, func(name string) bool {
		return slices.ContainsFunc(files, func(f *load.File) bool { return f.Name() == filepath.Base(name) && !f.Imports("C") })
	}))
	return strings.TrimSuffix(filepath.Base(r.line.Packages[first]), ".go") + r.env.GOEXE
}

// checksNative reports whether the runtime will check the blocks that C allocates.
func (r *goRun) checksNative() bool { return r.settings.get("native") != "0" && r.usesCgo() }

func (r *goRun) usesCgo() bool {
	return slices.ContainsFunc(r.prog.Packages, func(pkg *load.Package) bool { return pkg.Rewritable() && pkg.HasCgo() })
}

// keepSymbols undoes the stripping of a program that is run at once, so that reports
// can name its C functions. DWARF takes long to link, and only stacks need its lines.
func (r *goRun) keepSymbols() {
	if runs := r.runsTests() || r.verb == "run"; !runs || !r.checksNative() {
		return
	}
	flags := "-s=false"
	if r.settings.isOn("stack") {
		flags += " -w=false"
	}
	r.line.Extend("ldflags", flags)
}

// interposeOnTools adds ToolCommand as the first -toolexec, if the build needs it.
func (r *goRun) interposeOnTools(o *overlay.Overlay, modules *overlay.Modules) error {
	embedsOurs := false
	for _, name := range r.prog.Embedded {
		replacement, overlaid := o.Replace[name]
		// A pattern that takes one Go file may take the support files beside it.
		embedsOurs = embedsOurs || overlaid || filepath.Ext(name) == ".go"
		if overlaid && replacement == "" {
			r.plan.Notices.Add(token.Position{Filename: name, Line: 1, Column: 1},
				"go:embed will not find this twin, which this build hides; use go test -tags dbgheap, or run dbgheapgen clean")
		}
	}
	if !embedsOurs && !r.line.Covers() {
		return nil
	}
	file := filepath.Join(r.temp.Dir, "toolexec.json")
	r.line.Set("toolexec", strings.TrimSpace(goargs.Join(r.self, ToolCommand, file)+" "+r.line.Get("toolexec")))
	return toolexec.Config{Replace: o.Replace, Originals: o.Originals(), RuntimeDir: modules.RuntimeDir()}.Save(file)
}
