package generator

import (
	"bytes"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/launch"
	"github.com/dbgheap/dbgheap/generator/internal/load"
	"github.com/dbgheap/dbgheap/generator/internal/plan"
	"github.com/dbgheap/dbgheap/generator/internal/reports"
	"github.com/dbgheap/dbgheap/runtime/finding"
)

func countSites(p *plan.Plan) (sites, packages int) {
	for _, pkg := range p.Packages {
		before := sites
		for _, f := range pkg.Files {
			sites += len(f.Calls)
			for _, fn := range f.Funcs {
				if fn.Op != nil {
					sites++
				}
			}
		}
		if sites > before {
			packages++
		}
	}
	return sites, packages
}

func listSites(p *plan.Plan) {
	for _, pkg := range p.Packages {
		for _, f := range pkg.Files {
			name := path.Join(pkg.SiteDir(), f.Name())
			for _, fn := range f.Funcs {
				if fn.Op != nil {
					say("%s:%d: %s function %s", name, p.Fset.PositionFor(fn.Decl.Pos(), false).Line, fn.Op.Verb, fn.Name)
				} else if fn.Helper {
					say("%s:%d: helper %s", name, p.Fset.PositionFor(fn.Decl.Pos(), false).Line, fn.Name)
				}
			}
			for _, c := range f.Calls {
				say("%s:%d: %s", name, p.Fset.PositionFor(c.Name.Pos(), false).Line, c.Callee)
			}
		}
	}
}

// repeat shows JSON findings that the user may have missed.
func repeat(why string, lines []byte, style finding.Style) {
	var set reports.Set
	_ = set.Read(bytes.NewReader(lines), func(int, error) {}) // a killed process may leave half a line
	if list := set.Findings(); len(list) > 0 {
		say("%s", why)
		_ = reports.WriteText(os.Stderr, list, style) // nowhere is left to complain to
	}
}

// summarize prints the last line: what was seen, and what was not.
func (r *goRun) summarize(o launch.Outcome, ran bool) {
	var parts []string
	sites, packages := countSites(r.plan)
	if sites == 0 {
		parts = append(parts, "rewrote nothing: no allocation found in "+finding.Count(len(r.plan.Packages), "package")+" (see -deps, -alloc and -pool)")
	} else {
		parts = append(parts, "rewrote "+finding.Count(sites, "site")+" in "+finding.Count(packages, "package"))
	}
	if n := len(r.plan.Skipped.Sorted()); n > 0 {
		parts = append(parts, "skipped "+finding.Count(n, "call")+", listed above")
	}
	if unseen := r.unseenCgo(); len(unseen) > 0 {
		parts = append(parts, "did not look into "+strings.Join(unseen, ", ")+" (cgo; add -deps)")
	}
	if ran {
		tracked := "tracked " + finding.Count(o.Blocks, "block")
		if missing := r.gatedPackages() - o.Checked; r.verb == "run" && o.Checked == 0 {
			tracked = "the program ended before the check at exit"
		} else if missing > 0 {
			tracked += ", not counting " + finding.Count(missing, "package") + " whose tests were cached or did not finish"
		}
		parts = append(parts, tracked, finding.Count(o.Findings(), "finding"))
	}
	say("%s", strings.Join(parts, "; "))
}

func (r *goRun) gatedPackages() (n int) {
	for _, pkg := range r.plan.Packages {
		if r.verb == "test" && pkg.Root && slices.ContainsFunc(pkg.Files, func(f *plan.File) bool { return f.IsTest() && !f.Excluded }) {
			n++
		}
	}
	return n
}

// unseenCgo names the first few dependencies that use cgo and were not rewritten.
func (r *goRun) unseenCgo() (paths []string) {
	for _, pkg := range r.prog.Packages {
		if pkg.Rewritable() && pkg.HasCgo() && !slices.ContainsFunc(r.plan.Packages, func(p *plan.Package) bool { return p.Package == pkg }) {
			paths = append(paths, pkg.Path)
		}
	}
	if len(paths) > 3 {
		paths = append(paths[:3], fmt.Sprint(len(paths)-3, " more"))
	}
	return paths
}

// locate is a launch.Locator.
func (r *goRun) locate(function, file string) string {
	var best *load.Package
	for _, pkg := range r.prog.Packages {
		if !pkg.Rewritable() {
			continue
		}
		dir := filepath.ToSlash(pkg.Dir)
		if path.Dir(file) == dir || strings.HasSuffix(path.Dir(file), "/"+pkg.SiteDir()) && !pkg.IsMain() {
			return path.Join(pkg.SiteDir(), path.Base(file))
		}
		// Under -trimpath, or in a copy, only the function tells.
		name := strings.ReplaceAll(function, "%2e", ".")
		if strings.HasPrefix(name, pkg.Path+".") || strings.HasPrefix(name, pkg.Path+"_test.") || pkg.Root && pkg.Name == "main" && strings.HasPrefix(name, "main.") {
			best = pkg
		}
	}
	if best == nil {
		return ""
	}
	return path.Join(best.SiteDir(), path.Base(file))
}

func (r *goRun) sourceLine(s finding.Site) string {
	for _, pkg := range r.prog.Packages {
		if pkg.Rewritable() && pkg.SiteDir() == path.Dir(s.File) {
			if line := finding.SourceLine(filepath.Join(pkg.Dir, path.Base(s.File)), s.Line); line != "" {
				return line
			}
		}
	}
	return ""
}
