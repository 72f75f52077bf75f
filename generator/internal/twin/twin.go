// Package twin keeps the twins on disk in step with a plan.
package twin

import (
	"bytes"
	"encoding/json"
	"errors"
	"go/ast"
	"go/token"
	"io/fs"
	"maps"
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

// Original returns the path of the source file that c's new text is made from, or "".
func (c Change) Original() string {
	if n, ok := stale.NoteOf(c.New); ok && n.File != "" {
		return filepath.Join(filepath.Dir(c.Path), n.File)
	}
	return ""
}

// Changes returns what has to change on disk for it to match the plan, which was
// made with the given flags.
func Changes(p *plan.Plan, flags []string) ([]Change, error) {
	lists := make([][]Change, len(p.Packages))
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, pkg := range p.Packages {
		group.Go(func() error {
			want, err := files(p.Fset, pkg, flags)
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
func files(fset *token.FileSet, pkg *plan.Package, flags []string) (map[string][]byte, error) {
	want := map[string][]byte{}
	for _, f := range pkg.Files {
		want[f.Name()] = originalText(f)
	}
	if !needsTwins(pkg) {
		return want, nil
	}
	if err := checkEmbeddable(pkg); err != nil {
		return nil, err
	}

	var noted []string // the names that notes hold
	names := twinNames(pkg)
	for _, f := range pkg.Files {
		note, needed := noteOf(fset, pkg, f, want[f.Name()])
		noted = append(noted, note.Names...)
		if f.Changes() {
			text, err := twinText(fset, pkg, f, note)
			if err != nil {
				return nil, err
			}
			want[names[f]] = text
		} else if needed {
			want[f.Name()+noteSuffix] = noteFile(pkg, note)
		}
	}
	for name, note := range otherNotes(pkg) {
		noted = append(noted, note.Names...)
		want[name] = noteFile(pkg, note)
	}
	rest := slices.DeleteFunc(slices.Clone(pkg.Names), func(name string) bool { return slices.Contains(noted, name) })
	support, err := rewrite.Support(fset, pkg, &rewrite.Twins{Names: rest, Flags: flags})
	maps.Copy(want, support)
	return want, err
}

// needsTwins reports whether pkg is to have any generated file.
func needsTwins(pkg *plan.Package) bool {
	matters := func(f *plan.File) bool { return f.Changes() || len(f.Ignored)+len(f.Funcs) > 0 }
	askedFor := pkg.Generate != nil || pkg.Gated || len(pkg.ClientTypes) > 0
	return len(pkg.Files) > 0 && (askedFor || slices.ContainsFunc(pkg.Files, matters) || rewrite.Links(pkg))
}

// originalText returns f as it is to be on disk: left out of the debug build if it has a twin.
func originalText(f *plan.File) []byte {
	switch {
	case !f.Changes():
		return f.Unexcluded()
	case f.Twinned:
		return f.Src
	}
	return buildtag.Exclude(f.Src)
}

// linesAdded returns how many lines f gains at its top by becoming text.
func linesAdded(f *plan.File, text []byte) int {
	return bytes.Count(text, []byte("\n")) - bytes.Count(f.Src, []byte("\n"))
}

func twinText(fset *token.FileSet, pkg *plan.Package, f *plan.File, note stale.Note) ([]byte, error) {
	shift := linesAdded(f, originalText(f))
	when := buildtag.And(buildtag.Is(buildtag.Tag), buildtag.Of(f.Unexcluded()))
	text, err := rewrite.File(fset, pkg, f, rewrite.Form{Twin: true, Constraint: when, LineName: f.Name(), Shift: shift})
	if err != nil {
		return nil, err
	}
	eol := buildtag.EOL(f.Src)
	text = dropBOMColumns(text, f.Src, shift)
	return append(pinLines(text, sketchOf(text, f.Src, fset, f.Syntax, shift)), eol+note.Comment()+eol...), nil
}

// checkEmbeddable fails if the support file could not embed all the Go files of pkg's folder.
func checkEmbeddable(pkg *plan.Package) error {
	if pkg.LanguageBefore("go1.16") {
		return diag.InFile(pkg.Module.GoMod, "twins need go:embed to notice that they are stale; "+
			"run \"go mod edit -go=1.16\", which changes the meaning of no program, or use \"dbgheapgen test\"")
	}
	entries, err := os.ReadDir(pkg.Dir)
	for _, e := range entries {
		name := e.Name()
		if !strings.HasSuffix(name, ".go") || strings.ContainsAny(name[:1], "._") || e.IsDir() {
			continue
		}
		if !e.Type().IsRegular() || module.CheckFilePath(name) != nil {
			return diag.InFile(filepath.Join(pkg.Dir, name), "go:embed cannot take a link or a file of this name, so stale twins could not be noticed; "+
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
			names[f] = usualName(f.Name())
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

// usualName returns the shorter name of a twin, unless the go command would read
// another platform out of it than out of the original's.
func usualName(original string) string {
	names := plan.TwinNames(original)
	if buildtag.Equal(buildtag.OfName(names[0]), buildtag.OfName(original)) {
		return names[0]
	}
	return names[1]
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
		// A user's copy of a twin, under some other name, is safe.
		if _, ok := want[filepath.Base(path)]; !ok && stale.IsOutputName(filepath.Base(path)) {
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
		same := bytes.Equal(old, text) || old != nil && stale.Generated(text) && sameOutput(old, text)
		if (old == nil) != (text == nil) || !same {
			changes = append(changes, Change{path, old, text})
		}
	}
	slices.SortFunc(changes, func(a, b Change) int { return strings.Compare(a.Path, b.Path) })
	return changes, nil
}

// RecordedFlags returns the flags with which a package's generated files were made.
func RecordedFlags(generated []string) (flags []string) {
	for _, path := range generated {
		text, _ := os.ReadFile(path) // a file that cannot be read is found stale
		_, rest, _ := bytes.Cut(text, []byte("\n"+rewrite.FlagsPrefix))
		if json.NewDecoder(bytes.NewReader(rest)).Decode(&flags) == nil {
			return flags
		}
	}
	return nil
}

// Generated lists the files in dir that dbgheapgen wrote.
func Generated(dir string) (paths []string, err error) {
	all, err := load.GoFiles(dir)
	for _, path := range all {
		if !stale.IsOutputName(path) {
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
		if slices.Contains(generated, path) || !plan.WasTwinned(path, generated) {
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
