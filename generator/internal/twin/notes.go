package twin

import (
	"bytes"
	"go/ast"
	"go/token"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/load"
	"github.com/dbgheap/dbgheap/generator/internal/plan"
	"github.com/dbgheap/dbgheap/generator/internal/rewrite"
	"github.com/dbgheap/dbgheap/runtime/stale"
)

// noteSuffix follows the name of a file that has a note but no twin.
const noteSuffix = ".note.dbg.go"

// noteOf returns the note of f, whose text on disk is to be text, and whether the
// debug build needs it.
func noteOf(fset *token.FileSet, pkg *plan.Package, f *plan.File, text []byte) (n stale.Note, needed bool) {
	n = stale.Note{File: f.Name(), Ranges: rewrite.Ranges(fset, f, linesAdded(f, text)), ClientTypes: clientTypesIn(pkg, f)}
	for _, name := range markedNames(f) {
		if slices.Contains(pkg.Names, name) && !slices.Contains(n.Names, name) {
			n.Names = append(n.Names, name)
		}
	}
	if f.Changes() || len(n.Ranges)+len(n.ClientTypes)+len(n.Names) > 0 {
		n.Sum = stale.Fingerprint(text)
		return n, true
	}
	return plainNote(pkg, f.Name(), text)
}

// plainNote is noteOf for a file of which the plan says nothing. It needs a note
// only if the debug build would doubt it.
func plainNote(pkg *plan.Package, name string, text []byte) (n stale.Note, needed bool) {
	n.File = name
	if (stale.Sources{Gated: pkg.Gated, Names: pkg.Names}).Suspect(text) {
		n.Sum = stale.Fingerprint(text)
	}
	return n, n.Sum != "" || stale.LeftOut(text)
}

// otherNotes returns, by the name of its file, each note that is not about a file of
// the plan: those of the folder's other Go files, and those of the dependencies'
// files that declare some of pkg.Names.
func otherNotes(pkg *plan.Package) map[string]stale.Note {
	notes := map[string]stale.Note{}
	for _, path := range pkg.Others {
		text, _ := os.ReadFile(path) // the debug build names a file that it was not told of
		if n, needed := plainNote(pkg, filepath.Base(path), text); needed {
			notes[n.File+noteSuffix] = n
		}
	}
	for _, dep := range pkg.Closure()[1:] {
		for _, f := range dep.Files {
			if names := importedNames(pkg, dep, f); names != nil {
				file := "00_dbgheap_from_" + dep.Name + "_" + f.Name() + noteSuffix
				names = slices.Sorted(slices.Values(append(names, notes[file].Names...))) // two packages may have one name
				notes[file] = stale.Note{Names: slices.Compact(names)}
			}
		}
	}
	return notes
}

// markedNames returns the names in f that may be those of helpers, allocators or pools.
func markedNames(f *plan.File) (names []string) {
	for _, fn := range f.Funcs {
		if fn.Helper {
			names = append(names, fn.Decl.Name.Name)
		}
	}
	if !bytes.Contains(f.Src, []byte("//dbgheap:pool")) {
		return names
	}
	for n := range ast.Preorder(f.Syntax) {
		var declared []*ast.Ident
		switch n := n.(type) {
		case *ast.ValueSpec:
			declared = n.Names
		case *ast.Field:
			declared = n.Names
		}
		for _, id := range declared {
			names = append(names, id.Name)
		}
	}
	return names
}

// importedNames returns those of pkg.Names that f, a file of dep, declares. It goes
// only by files with directives, which are read whichever packages a run covers.
func importedNames(pkg *plan.Package, dep *load.Package, f *load.File) (names []string) {
	if !dep.IsMain() || f.IsTest() || !bytes.Contains(f.Src, []byte("//dbgheap:")) {
		return nil
	}
	for _, d := range f.Syntax.Decls {
		fn, ok := d.(*ast.FuncDecl)
		if !ok || !hasDirective(fn.Doc) {
			continue
		}
		name := fn.Name.Name
		if fn.Recv == nil {
			name = dep.Name + "." + name
		}
		if fn.Name.IsExported() && slices.Contains(pkg.Names, name) {
			names = append(names, name)
		}
	}
	return names
}

func hasDirective(doc *ast.CommentGroup) bool {
	return doc != nil && slices.ContainsFunc(doc.List, func(c *ast.Comment) bool { return strings.HasPrefix(c.Text, "//dbgheap:") })
}

// clientTypesIn returns those of pkg's client types that f declares.
func clientTypesIn(pkg *plan.Package, f *plan.File) map[string]uint16 {
	if len(pkg.ClientTypes) == 0 {
		return nil
	}
	subtypes := map[string]uint16{}
	for n := range ast.Preorder(f.Syntax) {
		if spec, ok := n.(*ast.TypeSpec); ok {
			if subtype, ok := pkg.ClientTypes[spec.Name.Name]; ok {
				subtypes[spec.Name.Name] = subtype
			}
		}
	}
	return subtypes
}

// noteFile returns a file that holds only a note. No build compiles it.
func noteFile(pkg *plan.Package, n stale.Note) []byte {
	return []byte(stale.Header + "\n\n//go:build ignore\n\npackage " + pkg.Name + "\n\n" + n.Comment() + "\n")
}
