package plan

import (
	"go/ast"
	"go/token"
	"path/filepath"
	"slices"

	"golang.org/x/tools/go/ast/edge"
	"golang.org/x/tools/go/ast/inspector"

	"github.com/dbgheap/dbgheap/generator/internal/load"
)

// findUnseen looks for calls of wrapped allocators in code that is not rewritten,
// and fills in the Unseen of each package.
func findUnseen(s *scope, known *catalog, wrapped map[*role]bool, out *messages) {
	for _, a := range known.allocators {
		for _, r := range a.roles {
			if !wrapped[r] || a.InC {
				continue
			}
			if pos, found := outsideUse(s, known.marks, r); found {
				r.hide(pos, "may be called here, in a package that is not rewritten", out)
			}
		}
		if a.AllocUnseen || a.FreeUnseen {
			for _, pkg := range s.packages {
				pkg.Unseen = append(pkg.Unseen, a)
			}
		}
	}
}

// outsideUse goes by name, since that code is not type-checked.
func outsideUse(s *scope, marks markSet, r *role) (pos token.Position, found bool) {
	home, name := s.prog.Package(r.fn.Pkg().Path()), r.fn.Name()
	implemented := !isAbstract(r.fn) // somewhere that is not tracked by itself
	for _, pkg := range s.prog.Packages {
		knowsIt := pkg == home || slices.Contains(pkg.Imports, home)
		if s.rewrites(pkg) || !knowsIt || !s.prog.Mentions(pkg, name) {
			continue
		}
		if s.prog.Parse([]*load.Package{pkg}, false) != nil || obeys(s, pkg, r) {
			continue
		}
		bare := pkg == home && r.fn.Signature().Recv() == nil
		for _, f := range pkg.Files {
			if f.IsTest() || f.Excluded {
				continue
			}
			for d := range (&File{File: f}).root().Children() {
				if fn, ok := d.Node().(*ast.FuncDecl); ok && isPartOf(r.allocator, marks, declName(pkg, f, fn), fn) {
					implemented = true
				} else if use := mention(d, name, bare); use != nil && !found {
					pos, found = s.at(use.Pos()), true
				}
			}
		}
	}
	return pos, found && implemented
}

// obeys reports whether pkg has twins from a run that saw r's directive.
func obeys(s *scope, pkg *load.Package, r *role) bool {
	return s.hasOwnTwins(pkg) && slices.ContainsFunc(pkg.Closure(), func(dep *load.Package) bool { return dep.Dir == filepath.Dir(r.pos.Filename) })
}

// isPartOf reports whether fn is a marked function, so that the calls in it
// happen inside one that is seen.
func isPartOf(a *Allocator, marks markSet, name string, fn *ast.FuncDecl) bool {
	implementsRole := fn.Recv != nil && slices.ContainsFunc(a.roles, func(r *role) bool { return r.isInterfaceMethod(fn.Name.Name) })
	return implementsRole || marks.role(name) != nil
}

// mention finds name in a declaration: as a selector, or else as a bare identifier.
func mention(decl inspector.Cursor, name string, bare bool) *ast.Ident {
	for c := range decl.Preorder((*ast.Ident)(nil)) {
		id, place := c.Node().(*ast.Ident), c.ParentEdgeKind()
		if selected := place == edge.SelectorExpr_Sel; id.Name == name && selected != bare && place != edge.FuncDecl_Name {
			return id
		}
	}
	return nil
}
