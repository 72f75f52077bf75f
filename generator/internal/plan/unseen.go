package plan

import (
	"go/ast"
	"go/token"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/load"
)

// findUnseen looks for calls of wrapped allocators in code that is not rewritten.
func (p *planner) findUnseen() {
	for _, a := range p.allocators {
		for _, r := range a.roles {
			if p.wrapped[r] && !a.InC {
				if pos, found := p.outsideUse(r); found {
					p.hide(r, pos, "may be called here, in a package that is not rewritten")
				}
			}
		}
	}
	for _, pkg := range p.Packages {
		for _, a := range p.allocators {
			if a.AllocUnseen || a.FreeUnseen {
				pkg.Unseen = append(pkg.Unseen, a)
			}
		}
		p.listNames(pkg)
	}
}

// outsideUse goes by name, since that code is not type-checked.
func (p *planner) outsideUse(r *role) (pos token.Position, found bool) {
	home, name := p.prog.Package(r.fn.Pkg().Path()), r.fn.Name()
	implemented := !isAbstract(r.fn) // somewhere that is not tracked by itself
	for _, pkg := range p.prog.Packages {
		if p.planned[pkg] != nil || pkg != home && !slices.Contains(pkg.Imports, home) || !p.prog.Mentions(pkg, name) {
			continue
		}
		if p.prog.Parse([]*load.Package{pkg}, false) != nil || p.obeys(pkg, r) {
			continue
		}
		for _, f := range pkg.Files {
			if f.IsTest() || f.Excluded {
				continue
			}
			for _, d := range f.Syntax.Decls {
				if fn, ok := d.(*ast.FuncDecl); ok && p.isPartOf(r.allocator, declName(pkg, f, fn), fn) {
					implemented = true
				} else if use := mention(d, name, pkg == home && r.fn.Signature().Recv() == nil); use != nil && !found {
					pos, found = p.at(use.Pos()), true
				}
			}
		}
	}
	return pos, found && implemented
}

// obeys reports whether pkg has twins from a run that saw r's directive.
func (p *planner) obeys(pkg *load.Package, r *role) bool {
	hasTwins := len(pkg.Generated) > 0 || slices.ContainsFunc(p.others, func(other *Package) bool { return other.Package == pkg })
	return pkg.IsMain() && hasTwins && slices.ContainsFunc(pkg.Closure(), func(dep *load.Package) bool { return dep.Dir == filepath.Dir(r.pos.Filename) })
}

// isPartOf reports whether fn is a marked function, so that the calls in it
// happen inside one that is seen.
func (p *planner) isPartOf(a *Allocator, name string, fn *ast.FuncDecl) bool {
	if m := p.marks[name]; m != nil && m.role != nil {
		return true
	}
	return fn.Recv != nil && slices.ContainsFunc(a.roles, func(r *role) bool {
		return r.fn != nil && isAbstract(r.fn) && r.fn.Name() == fn.Name.Name
	})
}

// mention finds name in d: as a selector, or else as a bare identifier.
func mention(d ast.Decl, name string, bare bool) (found *ast.Ident) {
	ast.PreorderStack(d, nil, func(n ast.Node, stack []ast.Node) bool {
		if id, ok := n.(*ast.Ident); ok && id.Name == name {
			sel, selected := stack[len(stack)-1].(*ast.SelectorExpr)
			_, declares := stack[len(stack)-1].(*ast.FuncDecl)
			if selected = selected && sel.Sel == id; selected != bare && !declares {
				found = id
			}
		}
		return found == nil
	})
	return found
}

// listNames collects the words that would make a file of pkg need a twin.
func (p *planner) listNames(pkg *Package) {
	if p.Whole {
		return
	}
	visible := map[string]*load.Package{}
	for _, dep := range pkg.Closure() {
		visible[dep.Path] = dep
	}
	names := map[string]bool{}
	for name, m := range p.marks {
		home, rest := p.splitTarget(name)
		switch {
		case !m.Helper:
		case strings.HasPrefix(name, "C."):
			names[name] = pkg.HasCgo()
		case home == nil || visible[home.Path] == nil:
		case home == pkg.Package || len(rest) > 1 && token.IsExported(rest[1]) && slices.Contains(pkg.Imports, home):
			names[rest[len(rest)-1]] = true
		case len(rest) == 1 && token.IsExported(rest[0]):
			names[home.Name+"."+rest[0]] = true
		}
	}
	for _, m := range p.pools {
		if m.name != "" && m.pkg == pkg.Package {
			names[m.name] = true
		}
	}
	if p.allPools != nil {
		names["sync.Pool"] = true
	}
	maps.DeleteFunc(names, func(_ string, wanted bool) bool { return !wanted })
	pkg.Names = slices.Sorted(maps.Keys(names))
}
