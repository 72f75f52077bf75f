package dbgheap_test

import (
	"go/ast"
	"go/build"
	"go/parser"
	"go/token"
	"path/filepath"
	"slices"
	"testing"
)

// Each exported name is declared once, in a file that both builds share. So the
// two faces cannot differ, except in the value of Enabled.
func TestFacesExportTheSameAPI(t *testing.T) {
	for _, dir := range []string{".", "../leakgate"} {
		release, debug := exports(t, dir), exports(t, dir, "dbgheap")
		if len(release) == 0 || !slices.Equal(release, debug) {
			t.Errorf("%s:\nrelease has %v\ndebug has %v", dir, release, debug)
		}
	}
}

func exports(t *testing.T, dir string, tags ...string) (names []string) {
	ctx := build.Default
	ctx.BuildTags = tags
	pkg, err := ctx.ImportDir(dir, 0)
	if err != nil {
		t.Fatal(err)
	}
	for _, file := range pkg.GoFiles {
		f, err := parser.ParseFile(token.NewFileSet(), filepath.Join(dir, file), nil, parser.ParseComments)
		if err != nil {
			t.Fatal(err)
		}
		add := func(id *ast.Ident, docs ...*ast.CommentGroup) {
			if id.Name == "Enabled" {
				names = append(names, id.Name)
			} else if id.IsExported() {
				names = append(names, id.Name+" in "+file)
			}
			if id.IsExported() && !slices.ContainsFunc(docs, func(doc *ast.CommentGroup) bool { return doc != nil }) {
				t.Errorf("%s has no doc comment", id.Name)
			}
		}
		for _, decl := range f.Decls {
			if fn, ok := decl.(*ast.FuncDecl); ok {
				add(fn.Name, fn.Doc)
				continue
			}
			group := decl.(*ast.GenDecl)
			for _, spec := range group.Specs {
				switch spec := spec.(type) {
				case *ast.TypeSpec:
					add(spec.Name, group.Doc, spec.Doc)
				case *ast.ValueSpec:
					for _, name := range spec.Names {
						add(name, group.Doc, spec.Doc)
					}
				}
			}
		}
	}
	slices.Sort(names)
	return names
}
