package rewrite

import (
	"go/build/constraint"
	"slices"

	"github.com/dave/jennifer/jen"

	"github.com/dbgheap/dbgheap/generator/internal/buildtag"
	"github.com/dbgheap/dbgheap/generator/internal/load"
	"github.com/dbgheap/dbgheap/generator/internal/plan"
	"github.com/dbgheap/dbgheap/runtime/stale"
)

// A link is a folder of the runtime that a package imports only for its effect.
// Each has a file of its own, so that it can have its own constraint.
type link struct {
	folder    string
	when      constraint.Expr // nil for every debug build
	testsOnly bool
}

// Links reports whether pkg's twins have to import part of the runtime even if
// nothing in it is rewritten.
func Links(pkg *plan.Package) bool { return len(linksOf(pkg, true)) > 0 }

// linksOf returns the links of pkg: for all builds, as twins need, or for this one.
func linksOf(pkg *plan.Package, allBuilds bool) []link {
	var code, all []*load.File
	for _, f := range pkg.Files {
		if all = append(all, f.File); !f.IsTest() {
			code = append(code, f.File)
		}
	}
	links := linksOfFiles(pkg, code, allBuilds)
	for _, l := range linksOfFiles(pkg, all, allBuilds) {
		same := func(other link) bool { return other.folder == l.folder && buildtag.Equal(other.when, l.when) }
		if l.testsOnly = true; !slices.ContainsFunc(links, same) {
			links = append(links, l)
		}
	}
	return links
}

func linksOfFiles(pkg *plan.Package, files []*load.File, allBuilds bool) (links []link) {
	deps := pkg.Dependencies(files)
	cgoFiles := slices.DeleteFunc(slices.Clone(files), func(f *load.File) bool { return !f.Imports("C") })
	if allBuilds {
		for _, dep := range deps {
			cgoFiles = append(cgoFiles, dep.CgoFiles()...)
		}
		if builds := debugBuildsOf(cgoFiles); len(builds) > 0 {
			links = append(links, link{folder: "native", when: buildtag.And(buildtag.Is("cgo"), buildtag.Any(builds))})
		}
	} else if pkg.HasCgo() && len(cgoFiles) > 0 || slices.ContainsFunc(deps, load.Dependency.HasCgo) {
		links = append(links, link{folder: "native"})
	}
	if slices.ContainsFunc(deps, func(dep load.Dependency) bool { return dep.Path() == "net/http/pprof" }) {
		links = append(links, link{folder: "httpprofile"})
	}
	return links
}

// debugBuildsOf returns the constraint of each file that a build may use. It is the
// same whether or not the file has been given a twin.
func debugBuildsOf(files []*load.File) (builds []constraint.Expr) {
	for _, f := range files {
		bare, _ := buildtag.Include(f.Src)
		if x := buildtag.OfFile(f.Name(), bare); !stale.Generated(f.Src) && !buildtag.Mentions(x, "ignore") {
			builds = append(builds, x)
		}
	}
	return builds
}

// file returns the name and the text of the file that makes the link.
func (l link) file(pkg *plan.Package, testPackage string) (string, *jen.File) {
	name, pkgName, files := "00_dbgheap_"+l.folder+".dbg.go", pkg.Name, codeFiles(pkg)
	if l.testsOnly {
		name, pkgName, files = "00_dbgheap_"+l.folder+".dbg_test.go", testPackage, pkg.Files
	}
	f := newFile(pkgName, buildtag.All(buildtag.Is(buildtag.Tag), whereBuilt(files), l.when))
	f.Anon(load.Runtime + "/" + l.folder)
	return name, f
}
