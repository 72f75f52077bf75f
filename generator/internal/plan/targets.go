package plan

import (
	"go/token"
	"go/types"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/directive"
	"github.com/dbgheap/dbgheap/generator/internal/load"
)

// splitTarget divides import/path.Type.Method into a package and the names in it.
// The name of a rewritten package will do for its path, if it is the only one.
func (p *planner) splitTarget(target string) (*load.Package, []string) {
	var found *load.Package
	var names []string
	for i := strings.LastIndexByte(target, '/') + 1; i < len(target); i++ {
		if target[i] != '.' {
			continue
		}
		if pkg := p.prog.Package(strings.TrimSuffix(target[:i], "_test")); pkg != nil {
			found, names = pkg, strings.Split(target[i+1:], ".")
		}
	}
	if found != nil {
		return found, names
	}
	names = strings.Split(target, ".")
	for _, pkg := range p.Packages {
		if pkg.Name == names[0] {
			if found != nil {
				return nil, nil
			}
			found = pkg.Package
		}
	}
	return found, names[1:]
}

func (p *planner) lookup(pkg *load.Package, names []string) types.Object {
	for _, scope := range p.prog.Scopes(pkg) {
		obj := scope.Scope().Lookup(names[0])
		for _, name := range names[1:] {
			if obj != nil {
				obj, _, _ = types.LookupFieldOrMethod(obj.Type(), true, scope, name)
			}
		}
		if obj != nil {
			return obj
		}
	}
	return nil
}

// fail reports an error in a directive, or in the flag that it came from.
func (p *planner) fail(n named, format string, args ...any) {
	if n.pos.Filename == "" {
		format, args = "-%s %s: "+format, append([]any{n.Verb, n.Target}, args...)
	}
	p.errs.Add(n.pos, format, args...)
}

// resolveTargets turns the directives on functions, and those that name a target,
// into marks.
func (p *planner) resolveTargets() {
	for _, d := range p.onFuncs {
		name := declName(d.pkg.Package, d.file.File, d.decl)
		if d.Verb != directive.Ignore {
			if short := d.decl.Name.Name; short == "_" || d.decl.Recv == nil && (short == "init" || short == "main" && d.pkg.Name == "main") {
				p.fail(d.named, "func %s has no caller to blame; remove //dbgheap:%s", short, d.Verb)
			} else if d.decl.Body == nil {
				p.fail(d.named, "func %s has no body in Go; mark a function that calls it", short)
			}
		} else if d.decl.Recv == nil && d.decl.Name.Name == "init" { // a package may have many
			d.file.Ignored = append(d.file.Ignored, Lines{p.at(d.decl.Pos()).Line, p.at(d.decl.End()).Line})
			continue
		}
		fn := definedFunc(d.file.File, d.decl)
		if fn == nil {
			fn, _ = p.lookup(d.pkg.Package, strings.Split(strings.TrimPrefix(name, d.pkg.PathOf(d.file.File)+"."), ".")).(*types.Func)
		}
		p.apply(d.named, name, fn)
		if p.planned[d.pkg.Package] == nil && d.Verb != directive.Ignore && slices.Contains(p.others, d.pkg) {
			p.marks[name].variant = d.decl.Name.Name + variantSuffix
		}
	}
	for _, n := range p.named {
		p.resolveTarget(n)
	}
}

func (p *planner) resolveTarget(n named) {
	if n.Target == directive.AllPools {
		p.allPools = &poolMark{leaks: n.Leaks}
		return
	}
	if name, ok := strings.CutPrefix(n.Target, "C."); ok && token.IsIdentifier(name) {
		p.resolveC(n, name)
		return
	}
	pkg, names := p.splitTarget(n.Target)
	if pkg == nil || len(names) == 0 {
		p.fail(n, "%s is in no package of this build; give the full import path of a package that is imported", n.Target)
		return
	}
	obj := p.lookup(pkg, names)
	fn, isFunc := obj.(*types.Func)
	switch {
	case obj == nil:
		p.fail(n, "package %s has no %s; check the spelling", pkg.Path, strings.Join(names, "."))
	case n.Verb == directive.Pool:
		if v, ok := obj.(*types.Var); !ok || !holdsPools(v.Type()) {
			p.fail(n, "%s is not a sync.Pool; name a variable or field that is one, or holds them", n.Target)
		}
		p.pools[p.objectName(obj)] = poolMark{leaks: n.Leaks, name: obj.Name(), pkg: pkg}
	case !isFunc:
		p.fail(n, "%s is not a function or method; name one", n.Target)
	case n.Verb != directive.Helper && n.Verb != directive.Ignore:
		p.apply(n, funcName(fn), fn)
	case isAbstract(fn):
		p.fail(n, "%s is an interface's method and has no body; name the methods that implement it", n.Target)
	case p.planned[pkg] == nil && p.isOwn(n):
		p.fail(n, "package %s is not rewritten in this run; name it on the command line, or use \"dbgheapgen test\"", pkg.Path)
	default:
		p.apply(n, funcName(fn), fn)
	}
}

// isOwn reports whether n is a flag of this run or stands in one of its packages.
func (p *planner) isOwn(n named) bool {
	return n.pos.Filename == "" || slices.ContainsFunc(p.Packages, func(pkg *Package) bool {
		return slices.ContainsFunc(pkg.Files, func(f *File) bool { return f.Path == n.pos.Filename })
	})
}

func (p *planner) resolveC(n named, name string) {
	_, builtin := cCalls[n.Target]
	switch {
	case n.Verb == directive.Helper || n.Verb == directive.Pool:
		p.fail(n, "%s is C code; mark it with alloc or free, or mark the Go function that calls it", n.Target)
		return
	case builtin && n.Verb != directive.Ignore && (n.Verb != directive.Free || name != "free"):
		p.fail(n, "%s is always tracked; remove the mark", n.Target)
		return
	}
	mentioned := !p.isOwn(n)
	var fn *types.Func
	for _, pkg := range p.Packages {
		for _, f := range pkg.Files {
			mentioned = mentioned || mentionsC(f, name)
			if fn == nil {
				fn = cFunc(f.Types, name)
			}
		}
	}
	if !mentioned {
		p.fail(n, "no rewritten package uses %s; check the spelling, or add its package with -deps", n.Target)
	}
	p.apply(n, n.Target, fn)
}

// cFunc returns cgo's declaration of a C function that pkg calls.
func cFunc(pkg *types.Package, name string) *types.Func {
	fn, _ := pkg.Scope().Lookup("_Cfunc_" + name).(*types.Func)
	return fn
}

func (p *planner) apply(n named, name string, fn *types.Func) {
	m := p.markOf(name, n.pos)
	if n.HasClient {
		m.HasClient, m.Client = true, n.Client
	}
	switch n.Verb {
	case directive.Ignore:
		m.Ignore = true
	case directive.Helper:
		m.Helper = true
	default:
		if m.role != nil && m.role.Verb != n.Verb {
			p.fail(n, "%s is marked both %s and %s; keep one", name, m.role.Verb, n.Verb)
		}
		m.Helper, m.role = true, &role{named: n, name: name, fn: fn}
	}
}
