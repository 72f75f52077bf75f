// Package load lists, parses and type-checks the user's packages.
//
// go/packages would give the syntax of cgo's output, which cannot be mapped back
// to the bytes of the source. So it is asked only for the import graph and the
// export data, and the source files themselves are checked here.
package load

import (
	"cmp"
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"go/version"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/tools/go/packages"

	"github.com/dbgheap/dbgheap/generator/internal/diag"
	"github.com/dbgheap/dbgheap/generator/internal/goargs"
)

// Module is the path of dbgheap's own module, and Runtime that of its runtime folder.
const (
	Module  = "github.com/dbgheap/dbgheap"
	Runtime = Module + "/runtime"
)

// FileList is the path of a package that was given as a list of files.
const FileList = "command-line-arguments"

// A Config says what to load.
type Config struct {
	Dir        string
	Env        goargs.Env // as read in Dir
	Patterns   []string
	BuildFlags []string
	Tests      bool
	Overlay    map[string]string // as in the file that BuildFlags gives to -overlay; later changes are not seen
}

// A Program is the packages that were asked for, and all that they import.
type Program struct {
	Fset     *token.FileSet
	Packages []*Package // by path; without those that do not build
	Unbuilt  []string   // the Go files of the packages, and of the tests, that do not build
	// BrokenDirs are the folders of the main modules' packages that do not build.
	BrokenDirs []string
	Embedded   []string // the files that go:embed lines take
	env        goargs.Env
	byPath     map[string]*Package
	overlay    map[string]string
	lookups    *universe
	wanted     func(*ast.FuncDecl) bool
}

// A Package is one folder: a package, its tests and its files for other builds.
type Package struct {
	Path, Name, Dir string
	Module          *packages.Module // nil in the standard library
	Root            bool             // a pattern matched it
	Imports         []*Package

	// Set by Program.Parse:
	Files     []*File  // by name
	Generated []string // the paths of dbgheapgen's own files
	Others    []string // the paths of Go files that are no part of it

	inner, external *packages.Package
	parsed          bool
}

// A File is a source file.
type File struct {
	Path     string
	Src      []byte
	Syntax   *ast.File
	Excluded bool // from this build, so its types are only a best effort

	// Set by Program.Check:
	Info  *types.Info
	Types *types.Package
}

// Name returns the file's base name.
func (f *File) Name() string { return filepath.Base(f.Path) }

// IsTest reports whether f is a test file.
func (f *File) IsTest() bool { return strings.HasSuffix(f.Path, "_test.go") }

// Imports reports whether f imports a package.
func (f *File) Imports(path string) bool {
	return slices.ContainsFunc(f.Syntax.Imports, func(s *ast.ImportSpec) bool { return s.Path.Value[1:len(s.Path.Value)-1] == path })
}

// Load lists the packages, and has the compiler check them. If some do not build,
// it returns their errors together with a Program of the rest.
func Load(cfg Config) (*Program, error) {
	roots, err := packages.Load(&packages.Config{
		Mode: packages.NeedName | packages.NeedFiles | packages.NeedCompiledGoFiles | packages.NeedImports |
			packages.NeedDeps | packages.NeedExportFile | packages.NeedModule | packages.NeedForTest | packages.NeedEmbedFiles,
		Dir: cfg.Dir, Env: goargs.ListEnviron(), BuildFlags: append(cfg.Env.ListFlags(), cfg.BuildFlags...), Tests: cfg.Tests,
	}, cfg.Patterns...)
	if err != nil {
		return nil, goCommandError(err)
	}
	p := &Program{Fset: token.NewFileSet(), env: cfg.Env, byPath: map[string]*Package{}, overlay: maps.Clone(cfg.Overlay)}
	p.lookups = newUniverse(p.Fset)
	var errs diag.List
	all, broken := sortOutBroken(roots, &errs, cfg.Dir)
	for _, listed := range all {
		p.add(listed)
		p.Embedded = append(p.Embedded, listed.EmbedFiles...)
	}
	p.Unbuilt = filesOnlyIn(broken, all)
	for _, listed := range all {
		from := p.byPath[folderPath(listed)]
		for _, imported := range listed.Imports {
			if to := p.byPath[imported.PkgPath]; from != nil && to != nil && to != from && !slices.Contains(from.Imports, to) {
				from.Imports = append(from.Imports, to)
			}
		}
	}
	for _, listed := range roots {
		if pkg := p.byPath[folderPath(listed)]; pkg != nil {
			pkg.Root = true
		}
	}
	for _, listed := range broken {
		if listed.Module != nil && listed.Module.Main && listed.Dir != "" {
			p.BrokenDirs = append(p.BrokenDirs, listed.Dir)
		}
		if pkg := p.byPath[testedBy(listed)]; pkg != nil {
			pkg.Root = false // it is left only for the packages that import it
		}
	}
	p.Packages = slices.SortedFunc(maps.Values(p.byPath), func(a, b *Package) int { return cmp.Compare(a.Path, b.Path) })
	if pkg := p.byPath[FileList]; pkg != nil && pkg.Module == nil {
		pkg.Module = enclosingModule(pkg.Dir)
	}
	if len(roots) == 0 {
		errs.Add(token.Position{}, "%s matches no packages; run this in a module, with a pattern such as ./...", strings.Join(cfg.Patterns, " "))
	}
	return p, errs.Err()
}

func isExternalTest(listed *packages.Package) bool {
	return listed.ForTest != "" && listed.PkgPath == listed.ForTest+"_test"
}

func folderPath(listed *packages.Package) string {
	if isExternalTest(listed) {
		return listed.ForTest
	}
	return listed.PkgPath
}

func (p *Program) add(listed *packages.Package) {
	if listed.Dir == "" || isTestMain(listed) {
		return
	}
	pkg := p.byPath[folderPath(listed)]
	if pkg == nil {
		pkg = &Package{Path: folderPath(listed), Dir: listed.Dir, Module: listed.Module}
		p.byPath[pkg.Path] = pkg
	}
	switch {
	case isExternalTest(listed):
		pkg.external, pkg.Name = listed, cmp.Or(pkg.Name, strings.TrimSuffix(listed.Name, "_test"))
	case pkg.inner == nil || listed.ForTest == pkg.Path || listed.ForTest == "" && pkg.inner.ForTest != pkg.Path:
		pkg.inner, pkg.Name = listed, cmp.Or(listed.Name, pkg.Name)
	}
}

// isTestMain reports whether listed is the main package that go test makes up.
func isTestMain(listed *packages.Package) bool {
	inDir := len(listed.GoFiles) > 0 && filepath.Dir(listed.GoFiles[0]) == listed.Dir
	return listed.Name == "main" && strings.HasSuffix(listed.ID, ".test") && !inDir
}

func enclosingModule(dir string) *packages.Module {
	const latest = "1.26" // outside a module, files get the toolchain's language
	for d := dir; d != filepath.Dir(d); d = filepath.Dir(d) {
		if _, err := os.Stat(filepath.Join(d, "go.mod")); err == nil {
			return &packages.Module{Main: true, Dir: d, GoVersion: latest}
		}
	}
	return &packages.Module{Main: true, Dir: dir, GoVersion: latest}
}

// Package returns the package with that path, or nil.
func (p *Program) Package(path string) *Package { return p.byPath[path] }

// IsMain reports whether pkg is in a main module.
func (pkg *Package) IsMain() bool { return pkg.Module != nil && pkg.Module.Main }

// Rewritable is false for the standard library and for dbgheap's own runtime.
func (pkg *Package) Rewritable() bool {
	return pkg.Module != nil && !strings.HasPrefix(pkg.Path+"/", Runtime+"/")
}

// HasCgo reports whether pkg uses cgo in this build.
func (pkg *Package) HasCgo() bool {
	return pkg.inner != nil && pkg.inner.PkgPath != "unsafe" && len(cgoOutput(pkg.inner)) > 0
}

// SiteDir returns the folder as reports spell it.
func (pkg *Package) SiteDir() string {
	m := pkg.Module
	if !m.Main {
		return path.Join(fmt.Sprint(m.Path, "@", m.Version), strings.TrimPrefix(pkg.Path, m.Path))
	}
	rel, _ := filepath.Rel(m.Dir, pkg.Dir)
	return filepath.ToSlash(rel)
}

// LanguageBefore reports whether pkg's go.mod sets an older language than "go1.N".
func (pkg *Package) LanguageBefore(v string) bool {
	return version.Compare("go"+cmp.Or(pkg.Module.GoVersion, "1.16"), v) < 0
}

// Closure returns pkg and all that it imports, in any number of steps.
func (pkg *Package) Closure() []*Package {
	list, seen := []*Package{pkg}, map[*Package]bool{pkg: true}
	for i := 0; i < len(list); i++ {
		for _, next := range list[i].Imports {
			if !seen[next] && next.Module != nil {
				seen[next], list = true, append(list, next)
			}
		}
	}
	return list
}
