package load

import (
	"bytes"
	"go/ast"
	"go/parser"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"
	"golang.org/x/tools/go/packages"

	"github.com/dbgheap/dbgheap/generator/internal/buildtag"
	"github.com/dbgheap/dbgheap/runtime/stale"
)

// ReadFile reads a file as the go command sees it.
func (p *Program) ReadFile(name string) ([]byte, error) {
	if actual, ok := p.overlay[name]; ok && actual != "" {
		name = actual
	}
	return os.ReadFile(name)
}

// Mentions reports whether any file that pkg is built from holds one of the words.
func (p *Program) Mentions(pkg *Package, words ...string) bool {
	if pkg.inner == nil {
		return false
	}
	return slices.ContainsFunc(pkg.inner.GoFiles, func(name string) bool {
		src, _ := p.ReadFile(name)
		return slices.ContainsFunc(words, func(word string) bool { return bytes.Contains(src, []byte(word)) })
	})
}

// Parse reads and parses the files of the packages. With allBuilds it takes in
// those for other platforms and tags; without, only those that the dbgheap tag
// may bring in.
func (p *Program) Parse(pkgs []*Package, allBuilds bool) error {
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for _, pkg := range pkgs {
		if !pkg.parsed {
			pkg.parsed = true
			group.Go(func() error { return p.parse(pkg, allBuilds) })
		}
	}
	return group.Wait()
}

func (p *Program) parse(pkg *Package, allBuilds bool) error {
	var built []string
	for _, listed := range []*packages.Package{pkg.inner, pkg.external} {
		if listed != nil {
			built = append(built, listed.GoFiles...)
		}
	}
	names := slices.Clone(built)
	if pkg.Path != FileList {
		onDisk, err := GoFiles(pkg.Dir)
		if err != nil {
			return err
		}
		names = append(names, onDisk...)
	}
	slices.Sort(names)

	for _, name := range slices.Compact(names) {
		src, err := p.ReadFile(name)
		if err != nil {
			return err
		}
		if stale.Generated(src) {
			pkg.Generated = append(pkg.Generated, name)
			continue
		}
		f := &File{Path: name, Src: src, Excluded: !slices.Contains(built, name)}
		if tags := buildtag.Of(src); f.Excluded && (buildtag.Mentions(tags, "ignore") || !allBuilds && !buildtag.Mentions(tags, buildtag.Tag)) {
			pkg.Others = append(pkg.Others, name)
			continue
		}
		f.Syntax, err = parser.ParseFile(p.Fset, name, src, parser.ParseComments|parser.SkipObjectResolution)
		if err != nil && !f.Excluded {
			return err
		}
		if err == nil && pkg.Name == "" {
			pkg.Name = strings.TrimSuffix(f.Syntax.Name.Name, "_test")
		}
		if err != nil || f.Syntax.Name.Name != pkg.Name && !pkg.IsExternal(f) {
			pkg.Others = append(pkg.Others, name)
			continue
		}
		pkg.Files = append(pkg.Files, f)
	}
	return nil
}

// IsExternal reports whether f is in pkg's _test package.
func (pkg *Package) IsExternal(f *File) bool {
	return f.IsTest() && f.Syntax.Name.Name == pkg.Name+"_test"
}

// PathOf returns the import path that the declarations of f have.
func (pkg *Package) PathOf(f *File) string {
	if pkg.IsExternal(f) {
		return pkg.Path + "_test"
	}
	return pkg.Path
}

// GoFiles lists the files in dir that the go command may take as Go source.
func GoFiles(dir string) (names []string, err error) {
	entries, err := os.ReadDir(dir)
	for _, e := range entries {
		name := filepath.Join(dir, e.Name())
		if !strings.HasSuffix(name, ".go") || strings.ContainsAny(e.Name()[:1], "._") {
			continue
		}
		if info, err := os.Stat(name); err == nil && info.Mode().IsRegular() {
			names = append(names, name)
		}
	}
	return names, err
}

// withBodies returns a copy of f that declares the same things, but has only the
// function bodies that keep chooses. A nil keep chooses none.
func withBodies(f *ast.File, keep func(*ast.FuncDecl) bool) *ast.File {
	bare := *f
	bare.Decls = slices.Clone(f.Decls)
	for i, d := range bare.Decls {
		if fn, ok := d.(*ast.FuncDecl); ok && (keep == nil || !keep(fn)) {
			bare.Decls[i] = &ast.FuncDecl{Recv: fn.Recv, Name: fn.Name, Type: fn.Type}
		}
	}
	return &bare
}
