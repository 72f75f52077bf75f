package load

import (
	"bytes"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"math"
	"os"
	"reflect"
	"runtime"
	"slices"
	"unsafe"

	"golang.org/x/sync/errgroup"
	"golang.org/x/tools/go/gcexportdata"
	"golang.org/x/tools/go/packages"
)

// A universe is a set of imported packages that agree with each other. Reading
// export data adds to packages that were read before, so each worker has its own.
type universe struct {
	fset     *token.FileSet
	packages map[string]*types.Package
	read     map[string]bool
	err      error
}

func newUniverse(fset *token.FileSet) *universe {
	return &universe{fset: fset, packages: map[string]*types.Package{}, read: map[string]bool{}}
}

func (u *universe) load(listed *packages.Package) (*types.Package, error) {
	if listed == nil || listed.ExportFile == "" {
		return nil, os.ErrNotExist
	}
	if u.read[listed.PkgPath] {
		return u.packages[listed.PkgPath], nil
	}
	file, err := os.Open(listed.ExportFile)
	if err != nil {
		u.err = err
		return nil, err
	}
	defer func() { _ = file.Close() }()
	r, err := gcexportdata.NewReader(file) //nolint:staticcheck // needed before Go 1.28
	if err != nil {
		r = io.NewSectionReader(file, 0, math.MaxInt64)
	}
	pkg, err := gcexportdata.Read(r, u.fset, u.packages, listed.PkgPath)
	if err != nil {
		u.err = fmt.Errorf("cannot read the compiled form of %s (%w); rebuild dbgheapgen with the Go version in use", listed.PkgPath, err)
		return nil, err
	}
	u.read[listed.PkgPath] = true
	return pkg, nil
}

type importer func(path string) (*types.Package, error)

func (f importer) Import(path string) (*types.Package, error) { return f(path) }

// Check type-checks the files of parsed packages. Bodies take most of the time, so
// it does only those that wanted chooses.
func (p *Program) Check(pkgs []*Package, wanted func(*ast.FuncDecl) bool) error {
	p.wanted = wanted
	idle := make(chan *universe, runtime.GOMAXPROCS(0))
	for range cap(idle) {
		idle <- newUniverse(p.Fset)
	}
	var group errgroup.Group
	group.SetLimit(cap(idle))
	for _, pkg := range pkgs {
		group.Go(func() error {
			u := <-idle
			defer func() { idle <- u }()
			if err := p.check(pkg, false, u); err != nil {
				return err
			}
			return p.check(pkg, true, u)
		})
	}
	return group.Wait()
}

// check does either the package with its tests, or its _test package.
func (p *Program) check(pkg *Package, external bool, u *universe) error {
	var built, excluded []*File
	for _, f := range pkg.Files {
		switch {
		case pkg.IsExternal(f) != external:
		case f.Excluded:
			excluded = append(excluded, f)
		default:
			built = append(built, f)
		}
	}
	listed := pkg.inner
	if external {
		listed = pkg.external
	}
	if listed == nil {
		listed = new(packages.Package)
	}
	for _, imported := range listed.Imports {
		if imported.ForTest != "" { // compiled anew for this test
			u = newUniverse(p.Fset)
			break
		}
	}
	imports := importer(func(path string) (*types.Package, error) {
		if path == "unsafe" {
			return types.Unsafe, nil
		}
		if other := p.byPath[path]; listed.Imports[path] == nil && other != nil && other.inner != nil && other.inner.ForTest == "" {
			return u.load(other.inner)
		}
		return u.load(listed.Imports[path])
	})

	// The compiler has passed the built files, and the others cannot be judged here.
	conf := types.Config{Importer: imports, Error: func(error) {}, FakeImportC: true}
	if len(excluded) > 0 {
		var context []*ast.File
		for _, f := range built {
			context = append(context, withBodies(f.Syntax, nil))
		}
		p.checkFiles(&conf, pkg, excluded, context)
	}
	if len(built) > 0 {
		p.checkFiles(&conf, pkg, built, p.useCgo(&conf, listed))
	}
	return u.err
}

func (p *Program) checkFiles(conf *types.Config, pkg *Package, files []*File, context []*ast.File) {
	info := &types.Info{
		Types: map[ast.Expr]types.TypeAndValue{}, Defs: map[*ast.Ident]types.Object{},
		Uses: map[*ast.Ident]types.Object{}, Selections: map[*ast.SelectorExpr]*types.Selection{},
	}
	var syntax []*ast.File
	for _, f := range files {
		syntax = append(syntax, withBodies(f.Syntax, p.wanted))
	}
	checked, _ := conf.Check(pkg.PathOf(files[0]), p.Fset, append(syntax, context...), info)
	for _, f := range files {
		f.Info, f.Types = info, checked
	}
}

func cgoOutput(listed *packages.Package) []string {
	return slices.DeleteFunc(slices.Clone(listed.CompiledGoFiles), func(name string) bool { return slices.Contains(listed.GoFiles, name) })
}

// useCgo makes conf resolve C.name, and returns cgo's declarations for that.
// The switch is unexported; gopls sets it in the same way.
func (p *Program) useCgo(conf *types.Config, listed *packages.Package) []*ast.File {
	usesCgo := reflect.ValueOf(conf).Elem().FieldByName("go115UsesCgo")
	for _, name := range cgoOutput(listed) {
		src, _ := p.ReadFile(name)
		if !bytes.Contains(src, []byte("func _Cgo_ptr(")) || !usesCgo.IsValid() {
			continue
		}
		if f, err := parser.ParseFile(p.Fset, name, src, parser.SkipObjectResolution); err == nil {
			conf.FakeImportC = false
			*(*bool)(unsafe.Pointer(usesCgo.UnsafeAddr())) = true
			return []*ast.File{withBodies(f, nil)}
		}
	}
	return nil
}

// Scopes returns the packages in which to look up the names of pkg: as checked
// from source if it has been, and else as compiled.
func (p *Program) Scopes(pkg *Package) (scopes []*types.Package) {
	for _, excluded := range []bool{false, true} {
		for _, f := range pkg.Files {
			if f.Types != nil && f.Excluded == excluded && !slices.Contains(scopes, f.Types) {
				scopes = append(scopes, f.Types)
			}
		}
	}
	if len(scopes) == 0 {
		if compiled, err := p.lookups.load(pkg.inner); err == nil {
			scopes = append(scopes, compiled)
		}
	}
	return scopes
}
