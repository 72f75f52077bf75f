package generator

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/plan"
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

func countPoolCalls(p *plan.Plan) (n int) {
	for _, pkg := range p.Packages {
		for _, f := range pkg.Files {
			for _, c := range f.Calls {
				if c.Kind == plan.PoolCall {
					n++
				}
			}
		}
	}
	return n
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

// suggest says what to try when tests fail with no finding. The debug heap's fills
// make a bad read give a wrong result, but nothing sees the read itself.
func (r *goRun) suggest(res result) {
	crashed := r.verb == "run" && res.ran && res.status != exitOK && res.Checked == 0
	if failed := len(res.Failed) > 0 || crashed; !failed || res.findings() > 0 {
		return
	}
	var tips []string
	sites, _ := countSites(r.plan)
	poolCalls := countPoolCalls(r.plan)
	if hasBlocks := sites > poolCalls || r.checksNative(); hasBlocks && !r.settings.isOn("pages") {
		tips = append(tips, "to find a read past the end of a block, or of a freed one, rerun with DBGHEAP=pages=1")
	}
	if poolCalls > 0 && !r.line.On("race") {
		tips = append(tips, "to find a read of an object after its Put, rerun with -race")
	}
	if tips != nil {
		say("this failure is not a finding; if plain go %s does not have it, a bad read may have met the debug heap's fill bytes", r.verb)
	}
	for _, tip := range tips {
		say("%s", tip)
	}
}

// summarize prints the last line: what was seen, and what was not.
func (r *goRun) summarize(res result) {
	parts := r.rewriteSummary()
	if res.ran {
		parts = append(parts, r.runSummary(res)...)
	}
	say("%s", strings.Join(parts, "; "))
}

func (r *goRun) rewriteSummary() (parts []string) {
	switch sites, packages := countSites(r.plan); {
	case sites > 0:
		parts = append(parts, "rewrote "+finding.Count(sites, "site")+" in "+finding.Count(packages, "package"))
	case r.checksNative():
		parts = append(parts, "rewrote 0 sites")
	default:
		parts = append(parts, "rewrote nothing: no allocation found in "+finding.Count(len(r.plan.Packages), "package")+" (see -deps, -alloc and -pool)")
	}
	if n := len(r.plan.Skipped.Sorted()); n > 0 {
		parts = append(parts, "skipped "+finding.Count(n, "call")+", listed above")
	}
	if len(r.prog.Unbuilt) > 0 {
		parts = append(parts, "left out the code that does not build")
	}
	if unseen := r.unseenCgo(); len(unseen) > 0 && !r.checksNative() {
		parts = append(parts, "did not look into "+strings.Join(unseen, ", ")+" (cgo; add -deps, or drop native=0)")
	}
	return parts
}

func (r *goRun) runSummary(res result) (parts []string) {
	for _, phrase := range res.Unseen {
		parts = append(parts, finding.Escape(phrase))
	}
	tracked := "tracked " + finding.Count(res.Blocks, "block")
	if missing := r.gatedPackages() - res.Checked; r.verb == "run" && res.Checked == 0 {
		tracked = "the program ended before the check at exit"
	} else if missing > 0 {
		tracked += ", not counting " + finding.Count(missing, "package") + " whose tests were cached or did not finish"
	}
	parts = append(parts, tracked)
	if res.Native > 0 {
		parts = append(parts, fmt.Sprintf("%s, %d held", finding.Count(res.Native, "native block"), res.Held))
	}
	return append(parts, finding.Count(res.findings(), "finding"))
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
