package plan

import (
	"go/ast"
	"slices"
)

// limitHolds takes hold from an allocator whose free also frees what its block
// owns. While that free was put off, those blocks would pass for leaks.
func (p *planner) limitHolds() {
	if !slices.ContainsFunc(p.allocators, func(a *Allocator) bool { return a.Hold }) {
		return
	}
	bodies := map[string]declared{}
	for d := range p.funcs {
		if d.decl.Body != nil {
			bodies[d.name] = d
		}
	}
	for _, a := range p.allocators {
		for _, r := range a.roles {
			d, ok := bodies[r.name]
			if !ok || !a.Hold || r.op == nil || r.allocates() || r.op.Old.Form == Bytes {
				continue
			}
			block := r.fn.Signature().Recv()
			if r.op.Old.Index >= 0 {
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
			if !isUntyped(block.Type()) && p.freesOthers(d, isBlock, bodies, map[string]bool{}) {
				a.Hold = false
				p.Notices.Add(p.at(d.decl.Pos()), "%s frees other blocks too, so hold is off for allocator %s; remove the option", r.name, a.Name)
			}
		}
	}
}

// freesOthers reports whether d, or what it calls, frees anything but its block.
func (p *planner) freesOthers(d declared, isBlock func(ast.Expr) bool, bodies map[string]declared, seen map[string]bool) bool {
	seen[d.name] = true
	for u, call := range callsIn(d.file.Info, d.decl.Body) {
		if _, pool := p.checkedPool(d.file.Info, u); pool {
			continue // what a pool misses is dropped, and that is legal
		}
		_, frees := p.effects(d.file.Info, u)
		if sel, ok := u.fun.(*ast.SelectorExpr); ok && slices.Contains(frees, -1) && isBlock(sel.X) {
			continue
		}
		if frees != nil {
			if !slices.ContainsFunc(call.Args, isBlock) {
				return true
			}
		} else if next, ok := bodies[u.key]; ok && !seen[u.key] && p.freesOthers(next, func(ast.Expr) bool { return false }, bodies, seen) {
			return true
		}
	}
	return false
}
