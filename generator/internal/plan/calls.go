package plan

import (
	"go/ast"
	"go/token"
	"go/types"
	"slices"

	"golang.org/x/tools/go/ast/inspector"
)

// A callFinder holds what findCalls has been given.
type callFinder struct {
	*scope
	known     *catalog
	variants  map[string]string
	resources resources
	macros    macros
	out       *messages
}

// findCalls fills in the Calls and Funcs of each file. It returns the marked
// functions that are tracked at their calls, because their own code is not rewritten.
func findCalls(s *scope, known *catalog, variants map[string]string, resources resources, macros macros, out *messages) (wrapped map[*role]bool) {
	finder := callFinder{s, known, variants, resources, macros, out}
	wrapped = map[*role]bool{}
	for pkg, f := range s.files {
		for decl := range f.root().Children() {
			fn, before := finder.funcOf(pkg, f, decl), len(f.Calls)
			for u, at := range usesIn(f.Info, decl) {
				c := finder.callOf(pkg, f, u, at)
				if c == nil {
					continue
				}
				c.In, f.Calls = fn, append(f.Calls, c)
				if c.Kind == WrappedCall && !c.Op.Builtin {
					wrapped[known.roleOf(u)] = true
				}
			}
			if holdsCall := len(f.Calls) > before; fn != nil && (holdsCall || fn.Mark != Mark{}) {
				f.Funcs = append(f.Funcs, fn)
			}
		}
	}
	return wrapped
}

// funcOf describes the declaration at a cursor, if it is a function's.
func (finder callFinder) funcOf(pkg *Package, f *File, at inspector.Cursor) *Func {
	decl, ok := at.Node().(*ast.FuncDecl)
	if !ok {
		return nil
	}
	name := declName(pkg.Package, f.File, decl)
	m := finder.known.marks.get(name)
	fn := &Func{Decl: decl, Name: name, Mark: m.Mark, Variant: finder.variants[name]}
	if fn.Variant != "" && m.role != nil {
		fn.Op = m.role.op
	}
	fn.OwnFrame = fn.Variant != "" && fn.Op == nil && needsOwnFrame(declared{pkg, f, decl, at, name})
	return fn
}

// callOf plans one mention of a function. It returns nil for one that stays as it is.
func (finder callFinder) callOf(pkg *Package, f *File, u use, at inspector.Cursor) *Call {
	b, r, variant := builtins[u.key], finder.known.roleOf(u), finder.variants[u.key]
	if b.kind == notBuiltin && r == nil && variant == "" {
		return nil
	}
	c := finder.describe(f, u, at)
	takesSite := c.Expr != nil && !c.Tuple // if not, the function finds its caller on the stack
	pool, isPool := finder.known.pools.of(f.Info, u)

	switch op := finder.resources[pkg][u.key]; {
	case b.kind == cLibrary:
		return finder.cCall(f, u, c)
	case isPool:
		return finder.poolCall(pkg, f, u, c, pool)
	case op != nil:
		if c.Kind, c.Op = WrappedCall, op; whyNotWrapped(f, u, c) != "" {
			return nil // findResources has said so
		}
	case r != nil && variant == "":
		return finder.wrappedCall(f, u, r, c)
	case !takesSite:
		return nil
	case b.kind == heapAPI:
		c.Kind = HeapCall
	case variant == "" || !token.IsExported(variant) && u.fn.Pkg().Path() != f.Types.Path():
		return nil
	default:
		c.Kind, c.Variant = VariantCall, variant
	}
	return c
}

// describe returns a Call with the fields that do not depend on its kind.
func (finder callFinder) describe(f *File, u use, at inspector.Cursor) *Call {
	call, user := enclosingCall(at)
	c := &Call{Expr: call, Fun: u.fun, Name: u.name, Callee: u.key, MethodExpr: u.isMethodExpr()}

	line, b := finder.at(u.name.Pos()).Line, builtins[u.key]
	hasNoGoBody := u.inC() || b.kind == resource // so the ignore has to come from the call
	c.Ignore = slices.ContainsFunc(f.Ignored, func(l Lines) bool { return l.holds(line) }) || hasNoGoBody && finder.known.marks.get(u.key).Ignore

	if call != nil && len(call.Args) == 1 {
		_, c.Tuple = f.Info.TypeOf(call.Args[0]).(*types.Tuple)
		c.Tuple = c.Tuple || slices.Contains(b.bridge.Sizes, 1) // it has two parameters, even if types are missing
	}
	switch user := user.(type) {
	case *ast.ExprStmt, *ast.DeferStmt, *ast.GoStmt:
		c.Discarded = true
	case *ast.AssignStmt:
		c.Errno = u.inC() && len(user.Lhs) == 2 && len(user.Rhs) == 1
	case *ast.ValueSpec:
		c.Errno = u.inC() && len(user.Names) == 2 && len(user.Values) == 1
	}
	return c
}

// cCall plans a call of C.malloc or its kin.
func (finder callFinder) cCall(f *File, u use, c *Call) *Call {
	pos, b := finder.at(u.name.Pos()), builtins[u.key]
	usesVoid := !b.allocates && !c.Discarded && !c.Errno
	switch {
	case c.Expr == nil:
		if !b.frees { // a free that C makes is seen anyway
			finder.out.skipped.Add(pos, "%s is used as a value, so what C allocates with it is not tracked", u.key)
		}
	case usesVoid: // only cgo can give that result; the bridge sees the free
	case finder.macros[f][b.reaches]:
		finder.out.skipped.Add(pos, "%s is a macro here, so this %s is not rewritten; to track it, mark a Go function that calls it with alloc or free", b.reaches, u.key)
	default:
		c.Kind, c.Bridge = CCall, b.bridge
		return c
	}
	return nil
}

// poolCall plans a Get or Put of a checked pool.
func (finder callFinder) poolCall(pkg *Package, f *File, u use, c *Call, pool Pool) *Call {
	var ok bool
	if c.Receiver, ok = receiverOf(f.Types, u); !ok {
		finder.out.skipped.Add(finder.at(u.name.Pos()), "this use of %s cannot be checked; call it on the pool itself", u.key)
		return nil
	}
	if c.Expr != nil && len(c.Expr.Args) == 1 {
		pool.Owned = finder.known.pools.owners.fields(pkg, f.Info.TypeOf(c.Expr.Args[0]))
	}
	c.Kind, c.Pool = PoolCall, pool
	return c
}

// wrappedCall plans the call of an allocator whose own code is not rewritten.
func (finder callFinder) wrappedCall(f *File, u use, r *role, c *Call) *Call {
	c.Kind, c.Op, c.InC = WrappedCall, r.op, u.inC()
	pos := finder.at(u.name.Pos())
	if c.InC { // each package has C types of its own
		if c.Op = nil; !f.Excluded && cFunc(f.Types, u.name.Name) != nil {
			c.Op = shape(r, finder.known.marks.get(r.name).Mark, cFunc(f.Types, u.name.Name).Signature(), finder.out)
		}
	}
	why := whyNotWrapped(f, u, c)
	switch handedToC := c.InC && c.Expr == nil; {
	case why == "":
		if c.InC {
			c.Extents = extents(f.Info, c.Expr)
		}
		return c
	case c.Op == nil && f.Excluded && !handedToC:
		finder.out.skipped.Add(pos, "%s is not tracked in this file, which is not part of this build; generate with its tags", u.key)
	case !r.allocator.implemented:
		r.hide(pos, why, finder.out)
	}
	return nil
}

// whyNotWrapped says what keeps a wrapper from standing in for c, or returns ""
// and completes c.
func whyNotWrapped(f *File, u use, c *Call) string {
	switch {
	case c.InC && c.Expr == nil:
		return "is handed to C as a value"
	case c.Op == nil:
		return "has no known signature"
	case c.InC && c.Tuple:
		return "takes the results of another call"
	case c.InC:
	case c.MethodExpr || u.fn.Signature().TypeParams().Len() > 0:
		return "is generic, or is used as a method expression"
	case c.Op.Old.Index == receiver:
		var ok bool
		if c.Receiver, ok = receiverOf(f.Types, u); !ok {
			return "is reached through an unexported field"
		}
	}
	return ""
}
