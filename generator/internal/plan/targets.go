package plan

import (
	"bytes"
	"go/token"
	"go/types"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/directive"
	"github.com/dbgheap/dbgheap/generator/internal/load"
)

// splitTarget divides import/path.Type.Method into a package and the names in it.
// The name of a rewritten package will do for its path, if it is the only one.
func (s *scope) splitTarget(target string) (*load.Package, []string) {
	var found *load.Package
	var names []string
	for i := strings.LastIndexByte(target, '/') + 1; i < len(target); i++ {
		if target[i] != '.' {
			continue
		}
		if pkg := s.prog.Package(strings.TrimSuffix(target[:i], "_test")); pkg != nil {
			found, names = pkg, strings.Split(target[i+1:], ".")
		}
	}
	if found != nil {
		return found, names
	}
	names = strings.Split(target, ".")
	for _, pkg := range s.packages {
		if pkg.Name == names[0] {
			if found != nil {
				return nil, nil
			}
			found = pkg.Package
		}
	}
	return found, names[1:]
}

// lookup follows a name of pkg through fields and methods.
func (s *scope) lookup(pkg *load.Package, names []string) types.Object {
	for _, scope := range s.prog.Scopes(pkg) {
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

// findTarget returns the Go object that n names, or reports that there is none.
func findTarget(s *scope, n named, out *messages) (*load.Package, types.Object) {
	pkg, names := s.splitTarget(n.Target)
	if pkg == nil || len(names) == 0 {
		out.fail(n, "%s is in no package of this build; give the full import path of a package that is imported", n.Target)
		return nil, nil
	}
	obj := s.lookup(pkg, names)
	if obj == nil {
		out.fail(n, "package %s has no %s; check the spelling", pkg.Path, strings.Join(names, "."))
	}
	return pkg, obj
}

// isOwn reports whether n is a flag of this run or stands in one of its packages.
func (s *scope) isOwn(n named) bool {
	for _, f := range s.files {
		if f.Path == n.pos.Filename {
			return true
		}
	}
	return n.isFlag()
}

// resolveFunctions turns the directives about functions into marks.
func resolveFunctions(s *scope, found *directives, out *messages) markSet {
	marks := markSet{}
	for _, d := range found.onFuncs {
		short, isFunc := d.node.Name.Name, d.node.Recv == nil
		isInit := isFunc && short == "init"
		isMain := isFunc && short == "main" && d.pkg.Name == "main"
		switch {
		case d.Verb == directive.Ignore && isInit: // a package may have many, so its name will not do
			d.file.Ignored = append(d.file.Ignored, s.lines(d.node))
			continue
		case d.Verb == directive.Ignore:
		case isInit || isMain || short == "_":
			out.fail(d.named, "func %s has no caller to blame; remove //dbgheap:%s", short, d.Verb)
		case d.node.Body == nil:
			out.fail(d.named, "func %s has no body in Go; mark a function that calls it", short)
		}
		name, fn := declName(d.pkg.Package, d.file.File, d.node), definedFunc(d.file.File, d.node)
		if fn == nil {
			fn, _ = s.lookup(d.pkg.Package, strings.Split(strings.TrimPrefix(name, d.pkg.PathOf(d.file.File)+"."), ".")).(*types.Func)
		}
		marks.apply(d.named, name, fn, out)
		if d.Verb != directive.Ignore && slices.Contains(s.others, d.pkg) {
			marks[name].elsewhere = true
		}
	}
	for _, n := range found.targets {
		switch name, inC := cName(n.Target); {
		case n.Verb == directive.Pool:
		case inC:
			if fn, ok := resolveC(s, n, name, out); ok {
				marks.apply(n, n.Target, fn, out)
			}
		default:
			if fn := resolveGo(s, n, out); fn != nil {
				marks.apply(n, funcName(fn), fn, out)
			}
		}
	}
	return marks
}

// cName returns name for the target C.name.
func cName(target string) (string, bool) {
	name, ok := strings.CutPrefix(target, "C.")
	return name, ok && token.IsIdentifier(name)
}

// resolveGo returns the Go function that n names, if n can apply to it.
func resolveGo(s *scope, n named, out *messages) *types.Func {
	pkg, obj := findTarget(s, n, out)
	fn, isFunc := obj.(*types.Func)
	switch {
	case obj == nil:
	case !isFunc:
		out.fail(n, "%s is not a function or method; name one", n.Target)
	case n.Verb != directive.Helper && n.Verb != directive.Ignore:
		return fn // an allocator can be tracked at its calls, so its body is not needed
	case n.Verb == directive.Ignore && builtins[funcName(fn)].kind == resource:
		return fn
	case isAbstract(fn):
		out.fail(n, "%s is an interface's method and has no body; name the methods that implement it", n.Target)
	case !s.rewrites(pkg) && s.isOwn(n):
		out.fail(n, "package %s is not rewritten in this run; name it on the command line, or use \"dbgheapgen test\"", pkg.Path)
	default:
		return fn
	}
	return nil
}

// resolveC checks a mark on a C function. It returns cgo's declaration of the
// function, which exists only if Go calls it.
func resolveC(s *scope, n named, name string, out *messages) (fn *types.Func, ok bool) {
	mayMarkBuiltin := n.Verb == directive.Ignore || n.Verb == directive.Free && name == "free"
	switch {
	case n.Verb == directive.Helper:
		out.fail(n, "%s is C code; mark it with alloc or free, or mark the Go function that calls it", n.Target)
		return nil, false
	case builtins[n.Target].kind == cLibrary && !mayMarkBuiltin:
		out.fail(n, "%s is always tracked; remove the mark", n.Target)
		return nil, false
	}
	mentioned := false
	for _, f := range s.files {
		mentioned = mentioned || mentionsC(f, name)
		if fn == nil {
			fn = cFunc(f.Types, name)
		}
	}
	// That nothing calls a free may be the very fault that the user is after.
	frees := n.Verb == directive.Free || n.Verb == directive.Realloc
	if ok = mentioned || !s.isOwn(n) || frees && declaredInC(s, name); !ok {
		out.fail(n, "no rewritten package uses %s; check the spelling, or add its package with -deps", n.Target)
	}
	return fn, ok
}

func mentionsC(f *File, name string) bool {
	if !bytes.Contains(f.Src, []byte(name)) {
		return false
	}
	for u := range usesIn(f.Info, f.root()) {
		if u.key == "C."+name {
			return true
		}
	}
	return false
}

// declaredInC reports whether the preamble of any file declares the name.
func declaredInC(s *scope, name string) bool {
	for _, pkg := range s.packages {
		if pkg.HasCgo() && s.prog.CCompiler(pkg.Package, s.tags).Declares(name) {
			return true
		}
	}
	return false
}

// cFunc returns cgo's declaration of a C function that pkg calls.
func cFunc(pkg *types.Package, name string) *types.Func {
	fn, _ := pkg.Scope().Lookup("_Cfunc_" + name).(*types.Func)
	return fn
}

// apply adds what a directive says to the mark of a function.
func (marks markSet) apply(n named, name string, fn *types.Func, out *messages) {
	m := marks.of(name)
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
			out.fail(n, "%s is marked both %s and %s; keep one", name, m.role.Verb, n.Verb)
		}
		m.Helper, m.role = true, &role{named: n, name: name, fn: fn}
	}
}
