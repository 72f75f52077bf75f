// Package twin keeps the twins on disk in step with a plan.
package twin

import (
	"bytes"
	"errors"
	"go/ast"
	"go/token"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/mod/module"
	"golang.org/x/sync/errgroup"

	"github.com/dbgheap/dbgheap/generator/internal/buildtag"
	"github.com/dbgheap/dbgheap/generator/internal/diag"
	"github.com/dbgheap/dbgheap/generator/internal/load"
	"github.com/dbgheap/dbgheap/generator/internal/plan"
	"github.com/dbgheap/dbgheap/generator/internal/rewrite"
	"github.com/dbgheap/dbgheap/runtime/stale"
)

// A Change is a file that is not as it should be.
type Change struct {
	Path     string
	Old, New []byte // nil for no file
}

// Changes returns what has to change on disk for it to match the plan.
func Changes(p *plan.Plan) ([]Change, error) {
	lists := make([][]Change, len(p.Packages))
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, pkg := range p.Packages {
		group.Go(func() error {
			want, err := files(p.Fset, pkg)
			if err == nil {
				lists[i], err = compare(pkg.Dir, want, pkg.Generated)
			}
			return err
		})
	}
	err := group.Wait()
	return slices.Concat(lists...), err
}

// files returns, by name, the originals of pkg and the files to generate for it.
func files(fset *token.FileSet, pkg *plan.Package) (map[string][]byte, error) {
	want := map[string][]byte{}
	twins := &rewrite.Twins{
		Sources: stale.Sources{Dir: pkg.SiteDir(), Gated: pkg.Gated, Sums: map[string]string{}, Names: pkg.Names},
		Shift:   map[*plan.File]int{},
	}
	names := twinNames(pkg)
	needed := pkg.Generate != nil || pkg.Gated || len(pkg.ClientTypes) > 0 || rewrite.Links(pkg)
	for _, f := range pkg.Files {
		bare := f.Unexcluded()
		text := bare
		if f.Changes() && !f.Twinned {
			text = buildtag.Exclude(bare)
		} else if f.Changes() {
			text = f.Src
		}
		want[f.Name()] = text
		twins.Shift[f] = bytes.Count(text, []byte("\n")) - bytes.Count(f.Src, []byte("\n"))
		needed = needed || f.Changes() || f.Imports("C") || len(f.Ignored)+len(f.Funcs) > 0
		if f.Changes() || twins.Suspect(text) {
			twins.Sums[f.Name()] = stale.Sum(text)
		}
		if !f.Changes() {
			continue
		}
		form := rewrite.Form{Twin: true, Constraint: buildtag.And(buildtag.Is(buildtag.Tag), buildtag.Of(bare)), LineName: f.Name(), Shift: twins.Shift[f]}
		twin, err := rewrite.File(fset, pkg, f, form)
		if err != nil {
			return nil, err
		}
		want[names[f]], twins.Twins = twin, append(twins.Twins, names[f])
	}
	if !needed || len(pkg.Files) == 0 {
		return want, nil
	}

	for _, path := range pkg.Others {
		if text, err := os.ReadFile(path); err == nil && twins.Suspect(text) {
			twins.Sums[filepath.Base(path)] = stale.Sum(text)
		}
	}
	if pkg.LanguageBefore("go1.16") {
		return nil, diag.InFile(pkg.Module.GoMod, "twins need go:embed to notice that they are stale; "+
			"run \"go mod edit -go=1.16\", which changes the meaning of no program, or use \"dbgheapgen test\"")
	}
	if err := checkEmbeddable(pkg.Dir); err != nil {
		return nil, err
	}
	support, err := rewrite.Support(fset, pkg, twins)
	for name, text := range support {
		want[name] = text
	}
	return want, err
}

// checkEmbeddable fails if the support file could not embed all of dir's Go files.
func checkEmbeddable(dir string) error {
	entries, err := os.ReadDir(dir)
	for _, e := range entries {
		name := e.Name()
		if !strings.HasSuffix(name, ".go") || strings.ContainsAny(name[:1], "._") || e.IsDir() {
			continue
		}
		if !e.Type().IsRegular() || module.CheckFilePath(name) != nil {
			return diag.InFile(filepath.Join(dir, name), "go:embed cannot take a link or a file of this name, so stale twins could not be noticed; "+
				"make it a plain file with a portable name, or use \"dbgheapgen test\"")
		}
	}
	return err
}

// twinNames names the twins so that files initialise in the order of their originals.
func twinNames(pkg *plan.Package) map[*plan.File]string {
	names := map[*plan.File]string{}
	for _, f := range pkg.Files {
		if names[f] = f.Name(); f.Changes() {
			names[f] = plan.TwinNames(f.Name())[0]
		}
	}
	ordered := slices.DeleteFunc(slices.Clone(pkg.Files), func(f *plan.File) bool { return !initialises(f.Syntax) })
	for again := true; again; {
		again = false
		for i, a := range ordered {
			for _, b := range ordered[i+1:] {
				if a.IsTest() != b.IsTest() || names[a] < names[b] {
					continue
				}
				for _, f := range []*plan.File{a, b} {
					if beside := plan.TwinNames(f.Name())[1]; f.Changes() && names[f] != beside {
						names[f], again = beside, true
					}
				}
			}
		}
	}
	return names
}

// initialises reports whether f runs code before main.
func initialises(f *ast.File) bool {
	for _, d := range f.Decls {
		switch d := d.(type) {
		case *ast.FuncDecl:
			if d.Name.Name == "init" && d.Recv == nil {
				return true
			}
		case *ast.GenDecl:
			for n := range ast.Preorder(d) {
				if _, calls := n.(*ast.CallExpr); calls && d.Tok == token.VAR {
					return true
				}
			}
		}
	}
	return false
}

// compare returns the changes that make dir hold want, and no other generated file.
func compare(dir string, want map[string][]byte, generated []string) (changes []Change, err error) {
	for _, path := range generated {
		if _, ok := want[filepath.Base(path)]; !ok && isOutputName(filepath.Base(path)) {
			want[filepath.Base(path)] = nil
		}
	}
	for name, text := range want {
		path := filepath.Join(dir, name)
		old, err := os.ReadFile(path)
		if _, linkErr := os.Lstat(path); errors.Is(linkErr, fs.ErrNotExist) {
			old, err = nil, nil
		}
		if stale.Generated(text) && (err != nil || old != nil && !stale.Generated(old)) {
			return nil, diag.InFile(path, "dbgheapgen needs this name for a file of its own, and did not write this one; rename or remove it")
		} else if err != nil {
			return nil, err
		}
		// Version control may have changed the line ends.
		if (old == nil) != (text == nil) || !bytes.Equal(old, text) && (!stale.Generated(text) || stale.Sum(old) != stale.Sum(text)) {
			changes = append(changes, Change{path, old, text})
		}
	}
	slices.SortFunc(changes, func(a, b Change) int { return strings.Compare(a.Path, b.Path) })
	return changes, nil
}

// isOutputName keeps a user's copy of a twin, under some other name, safe.
func isOutputName(name string) bool {
	return strings.HasSuffix(name, ".dbg.go") || strings.HasSuffix(name, ".dbg_test.go")
}

// Generated lists the files in dir that dbgheapgen wrote.
func Generated(dir string) (paths []string, err error) {
	all, err := load.GoFiles(dir)
	for _, path := range all {
		if !isOutputName(path) {
			continue
		}
		if text, err := os.ReadFile(path); err == nil && stale.Generated(text) {
			paths = append(paths, path)
		}
	}
	return paths, err
}

// Undo returns the changes that leave dir as it was before it had twins.
func Undo(dir string) ([]Change, error) {
	generated, err := Generated(dir)
	if err != nil {
		return nil, err
	}
	all, err := load.GoFiles(dir)
	if err != nil {
		return nil, err
	}
	want := map[string][]byte{}
	for _, path := range all {
		if slices.Contains(generated, path) || !plan.HadTwin(filepath.Base(path), generated) {
			continue
		}
		text, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		bare, ok := buildtag.Include(text)
		if !ok && buildtag.ReleaseOnly(buildtag.Of(text)) {
			return nil, diag.InFile(path, plan.MovedTag)
		}
		want[filepath.Base(path)] = bare
	}
	return compare(dir, want, generated)
}
