package plan

import (
	"go/ast"
	"slices"

	"github.com/dbgheap/dbgheap/generator/internal/directive"
)

// limitHolds takes hold from an allocator whose free also frees what its block
// owns. While that free was put off, those blocks would pass for leaks.
func limitHolds(s *scope, known *catalog, out *messages) {
	if !slices.ContainsFunc(known.allocators, func(a *Allocator) bool { return a.Hold }) {
		return
	}
	bodies := map[string]declared{}
	for d := range s.funcs {
		if d.decl.Body != nil {
			bodies[d.name] = d
		}
	}
	for _, a := range known.allocators {
		for _, r := range a.roles {
			d, ok := bodies[r.name]
			if ok && a.Hold && freesWhatBlockOwns(known, r, bodies) {
				a.Hold = false
				out.notices.Add(s.at(d.decl.Pos()), "%s frees other blocks too, so hold is off for allocator %s; remove the option", r.name, a.Name)
			}
		}
	}
}

// freesWhatBlockOwns reports whether r is the free of a typed block, and frees others too.
func freesWhatBlockOwns(known *catalog, r *role, bodies map[string]declared) bool {
	if r.op == nil || r.Verb != directive.Free || r.op.Old.Form == Bytes {
		return false
	}
	d, block := bodies[r.name], r.fn.Signature().Recv()
	if r.op.Old.Index != receiver {
		block = r.fn.Signature().Params().At(r.op.Old.Index)
	}
	isBlock := func(e ast.Expr) bool {
		e = sameBlock(d.file.Info, e)
		if sel, ok := e.(*ast.SelectorExpr); ok && sel.Sel.Name == r.op.Old.Field {
			e = sel.X
		}
		id, ok := e.(*ast.Ident)
		return ok && id.Name == block.Name()
	}
	return !isUntyped(block.Type()) && freesOthers(known, d, isBlock, bodies, map[string]bool{})
}

// freesOthers reports whether d, or what it calls, frees anything but its block.
func freesOthers(known *catalog, d declared, isBlock func(ast.Expr) bool, bodies map[string]declared, seen map[string]bool) bool {
	seen[d.name] = true
	for u, call := range callsIn(d.file.Info, d.at) {
		if builtins[u.key].kind == poolMethod {
			continue // what a pool misses is dropped, and that is legal
		}
		frees := known.effectOf(d.file.Info, u).frees
		if sel, ok := u.fun.(*ast.SelectorExpr); ok && slices.Contains(frees, receiver) && isBlock(sel.X) {
			continue
		}
		if frees != nil {
			if !slices.ContainsFunc(call.Args, isBlock) {
				return true
			}
		} else if next, ok := bodies[u.key]; ok && !seen[u.key] && freesOthers(known, next, func(ast.Expr) bool { return false }, bodies, seen) {
			return true
		}
	}
	return false
}
