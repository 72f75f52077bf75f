package baselines

import (
	"bytes"
	"go/ast"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/load"
	"github.com/dbgheap/dbgheap/runtime/baseline"
	"github.com/dbgheap/dbgheap/runtime/finding"
)

// A judge decides whether a run would have shown a leak that was still there. In
// doubt it says no, which keeps the entry.
type judge struct {
	Run
	known   *baseline.Baseline
	checked map[string]finding.Tally // by the path of each package whose tests ran to their end
}

// retried is baseline.Run.Retried.
func (j *judge) retried(e baseline.Entry, w baseline.Witness) bool {
	if w.Package == "" {
		return j.codeIsGone(e, nil)
	}
	tally, ran := j.checked[w.Package]
	if !ran || j.Filtered {
		return j.testsAreGone(w.Package)
	}
	tested := j.Program.Package(w.Package)
	if j.codeIsGone(e, tested) {
		return true
	}
	looked := (e.Kind != finding.Growth || j.Growth) && (!e.Native || tally.Native > 0)
	forOtherBuilds := slices.ContainsFunc(e.Files(), func(file string) bool { return j.isLeftOut(file, tested) })
	return looked && !forOtherBuilds && !mayNotHaveRun(tested, w.Test)
}

func (j *judge) codeIsGone(e baseline.Entry, tested *load.Package) bool {
	return slices.ContainsFunc(e.Files(), j.fileIsGone) || j.known.CodeIsGone(e, j.source(tested))
}

// fileIsGone reports whether a file of the user's own is in no main module.
func (j *judge) fileIsGone(file string) bool {
	return !strings.Contains(file, "@") && !slices.ContainsFunc(j.Program.Packages, func(pkg *load.Package) bool {
		if !pkg.IsMain() {
			return false
		}
		_, err := os.Stat(filepath.Join(pkg.Module.Dir, file))
		return err == nil
	})
}

// testsAreGone reports whether an import path is in a main module, and has no test file.
func (j *judge) testsAreGone(importPath string) (gone bool) {
	for _, pkg := range j.Program.Packages {
		if !pkg.IsMain() {
			continue
		}
		if rest, within := strings.CutPrefix(importPath+"/", pkg.Module.Path+"/"); within {
			files, _ := load.GoFiles(filepath.Join(pkg.Module.Dir, rest))
			if slices.ContainsFunc(files, func(name string) bool { return strings.HasSuffix(name, "_test.go") }) {
				return false
			}
			gone = true
		}
	}
	return gone
}

// isLeftOut reports whether a file of the user's own is no part of this build.
func (j *judge) isLeftOut(file string, tested *load.Package) bool {
	pkg := j.packageOf(file, tested, nil)
	if pkg == nil || !pkg.IsMain() {
		return !strings.Contains(file, "@")
	}
	return !slices.ContainsFunc(pkg.Files, func(f *load.File) bool { return f.Name() == path.Base(file) && !f.Excluded })
}

// mayNotHaveRun reports whether a test of pkg is only in other builds, or can skip itself.
func mayNotHaveRun(pkg *load.Package, test string) bool {
	if test == "" {
		return false
	}
	funcs := map[string][]*ast.FuncDecl{}
	for _, f := range pkg.Files {
		for _, d := range f.Syntax.Decls {
			if fn, ok := d.(*ast.FuncDecl); ok && f.IsTest() {
				funcs[fn.Name.Name] = append(funcs[fn.Name.Name], fn)
			}
		}
	}
	if funcs[test] != nil {
		return maySkip(funcs, test)
	}
	return slices.ContainsFunc(pkg.Others, func(name string) bool {
		src, _ := os.ReadFile(name)
		return bytes.Contains(src, []byte("func "+test+"("))
	})
}

// maySkip reports whether the named function, or one in funcs that it leads to, uses
// a name with "skip" in it. It removes the functions that it has been through.
func maySkip(funcs map[string][]*ast.FuncDecl, name string) bool {
	decls := funcs[name]
	delete(funcs, name)
	for _, fn := range decls {
		for n := range ast.Preorder(fn) {
			if id, ok := n.(*ast.Ident); ok && (strings.Contains(strings.ToLower(id.Name), "skip") || maySkip(funcs, id.Name)) {
				return true
			}
		}
	}
	return false
}
