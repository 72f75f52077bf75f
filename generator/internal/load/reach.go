package load

import (
	"bytes"
	"go/parser"
	"go/token"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/tools/go/packages"
)

// A Dependency is a package that some files import, in any number of steps.
type Dependency struct{ listed *packages.Package }

// Dependencies returns what files, which are pkg's, bring into this build. It does
// not go into dbgheap's own runtime.
func (pkg *Package) Dependencies(files []*File) (deps []Dependency) {
	seen := map[*packages.Package]bool{nil: true}
	var visit func(*packages.Package)
	visit = func(listed *packages.Package) {
		if seen[listed] || listed.PkgPath == pkg.Path || strings.HasPrefix(listed.PkgPath, Runtime+"/") {
			return
		}
		seen[listed], deps = true, append(deps, Dependency{listed})
		for _, next := range listed.Imports {
			visit(next)
		}
	}
	for _, f := range files {
		importer := pkg.inner
		if pkg.IsExternal(f) {
			importer = pkg.external
		}
		for _, spec := range f.Syntax.Imports {
			if path, _ := strconv.Unquote(spec.Path.Value); importer != nil {
				visit(importer.Imports[path])
			}
		}
	}
	return deps
}

// Path returns d's import path.
func (d Dependency) Path() string { return d.listed.PkgPath }

// HasCgo reports whether d is outside the standard library, and uses cgo in this build.
func (d Dependency) HasCgo() bool { return d.listed.Module != nil && len(cgoOutput(d.listed)) > 0 }

// cgoFiles remembers the results of CgoFiles, since packages share most dependencies.
var cgoFiles sync.Map // *packages.Package to []*File

// CgoFiles returns the files of d that import "C", whichever build they are for.
// They are parsed as far as their imports. The standard library counts as having none.
func (d Dependency) CgoFiles() (files []*File) {
	if d.listed.Module == nil {
		return nil
	}
	if known, ok := cgoFiles.Load(d.listed); ok {
		return known.([]*File)
	}
	names := d.listed.IgnoredFiles
	if d.HasCgo() {
		names = slices.Concat(names, d.listed.GoFiles)
	}
	for _, name := range names {
		f := &File{Path: name}
		if !strings.HasSuffix(name, ".go") || f.IsTest() {
			continue
		}
		if f.Src, _ = os.ReadFile(name); !bytes.Contains(f.Src, []byte(`"C"`)) {
			continue
		}
		var err error
		if f.Syntax, err = parser.ParseFile(token.NewFileSet(), name, f.Src, parser.ImportsOnly); err == nil && f.Imports("C") {
			files = append(files, f)
		}
	}
	cgoFiles.Store(d.listed, files)
	return files
}
