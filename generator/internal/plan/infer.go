package plan

import (
	"go/ast"
	"go/token"
	"go/types"
	"iter"
	"slices"
	"strings"
)

// callsIn yields the static calls in a node.
func callsIn(info *types.Info, node ast.Node) iter.Seq2[use, *ast.CallExpr] {
	return func(yield func(use, *ast.CallExpr) bool) {
		for n := range ast.Preorder(node) {
			if call, ok := n.(*ast.CallExpr); ok {
				if u, ok := callee(info, call); ok && !yield(u, call) {
					return
				}
			}
		}
	}
}

// infer marks as helpers the functions that return a block that they allocated,
// or free one that they were given.
func (p *planner) infer() {
	if !p.Infer {
		return
	}
	callers := map[string][]declared{}
	var work []declared
	for d := range p.funcs {
		if d.decl.Body == nil {
			continue
		}
		queued := false
		for u := range callsIn(d.file.Info, d.decl.Body) {
			if list := callers[u.key]; len(list) == 0 || list[len(list)-1].decl != d.decl {
				callers[u.key] = append(list, d)
			}
			if allocates, frees := p.effects(d.file.Info, u); !queued && (allocates || frees != nil) {
				queued, work = true, append(work, d)
			}
		}
	}
	for len(work) > 0 {
		d := work[0]
		work = work[1:]
		m := p.marks[d.name]
		if m != nil && m.role != nil || m == nil && !canInfer(d) {
			continue
		}
		returns, frees := p.behaviour(d)
		if !returns && frees == nil {
			continue
		}
		m = p.markOf(d.name, p.at(d.decl.Pos()))
		if m.inferred = m.inferred || !m.Helper; returns && !m.returnsBlock || len(frees) > len(m.frees) {
			work = append(work, callers[d.name]...)
			m.returnsBlock, m.frees = m.returnsBlock || returns, frees
		}
		m.Helper = true
	}
}

// canInfer leaves alone what C or the compiler knows by name, or treats specially.
func canInfer(d declared) bool {
	return d.decl.Name.Name != "_" && (d.decl.Doc == nil || !slices.ContainsFunc(d.decl.Doc.List, func(c *ast.Comment) bool {
		return strings.HasPrefix(c.Text, "//export ") || strings.HasPrefix(c.Text, "//go:") && c.Text != "//go:noinline"
	}))
}

// effects says whether a call returns a new block, and which arguments it frees.
func (p *planner) effects(info *types.Info, u use) (allocates bool, frees []int) {
	m := p.marks[u.key]
	if r := p.roleOf(u); r != nil {
		if r.frees() && r.op != nil {
			frees = []int{r.op.Old.Index}
		}
		return r.allocates(), frees
	}
	b, ok := cCalls[u.key]
	if !ok {
		b, ok = heapCalls[u.key]
	}
	if _, pool := p.checkedPool(info, u); pool {
		b, ok = builtin{allocates: u.name.Name == "Get", frees: u.name.Name == "Put"}, true
	}
	switch {
	case ok && b.frees:
		return b.allocates, []int{0}
	case ok:
		return b.allocates, nil
	case m != nil:
		return m.returnsBlock, m.frees
	}
	return false, nil
}

// behaviour follows blocks through the local variables of a function, without
// regard to the order of its statements.
func (p *planner) behaviour(d declared) (returns bool, frees []int) {
	info, fn := d.file.Info, definedFunc(d.file.File, d.decl)
	if fn == nil {
		return false, nil
	}
	const fresh = -2
	sig := fn.Signature()
	holds := map[types.Object][]int{} // fresh, or the parameters
	if sig.Recv() != nil {
		holds[sig.Recv()] = []int{-1}
	}
	for i := range sig.Params().Len() {
		holds[sig.Params().At(i)] = []int{i}
	}
	sources := func(e ast.Expr) []int {
		switch e := sameBlock(info, e).(type) {
		case *ast.Ident:
			return holds[info.ObjectOf(e)]
		case *ast.CallExpr:
			if u, ok := callee(info, e); ok {
				if allocates, _ := p.effects(info, u); allocates {
					return []int{fresh}
				}
			}
		}
		return nil
	}

	for changed := true; changed; {
		changed = false
		for to, from := range assignments(d.decl.Body) {
			v, ok := info.ObjectOf(to).(*types.Var)
			if !ok || v.Pos() < d.decl.Pos() || v.Pos() >= d.decl.End() || isError(v.Type()) {
				continue
			}
			for _, s := range sources(from) {
				if !slices.Contains(holds[v], s) {
					holds[v], changed = append(holds[v], s), true
				}
			}
		}
	}

	for v := range sig.Results().Variables() {
		returns = returns || slices.Contains(holds[v], fresh)
	}
	ast.Inspect(d.decl.Body, func(n ast.Node) bool {
		if ret, ok := n.(*ast.ReturnStmt); ok {
			returns = returns || slices.ContainsFunc(ret.Results, func(e ast.Expr) bool { return slices.Contains(sources(e), fresh) })
		}
		_, nested := n.(*ast.FuncLit)
		return !nested
	})
	for u, call := range callsIn(info, d.decl.Body) {
		_, freed := p.effects(info, u)
		for _, i := range freed {
			if u.isMethodExpr() {
				i++
			}
			if sel, ok := u.fun.(*ast.SelectorExpr); ok && i < 0 {
				frees = append(frees, sources(sel.X)...)
			} else if i >= 0 && i < len(call.Args) {
				frees = append(frees, sources(call.Args[i])...)
			}
		}
	}
	slices.Sort(frees)
	if frees = slices.DeleteFunc(slices.Compact(frees), func(i int) bool { return i == fresh }); len(frees) == 0 {
		frees = nil
	}
	return returns, frees
}

// assignments yields each variable that is given a value, with that value. Of a
// call's several results, the block is taken to be the first.
func assignments(body *ast.BlockStmt) iter.Seq2[*ast.Ident, ast.Expr] {
	return func(yield func(*ast.Ident, ast.Expr) bool) {
		for n := range ast.Preorder(body) {
			switch n := n.(type) {
			case *ast.AssignStmt:
				for i, value := range n.Rhs {
					if id, ok := n.Lhs[i].(*ast.Ident); ok && !yield(id, value) {
						return
					}
				}
			case *ast.ValueSpec:
				for i, value := range n.Values {
					if !yield(n.Names[i], value) {
						return
					}
				}
			}
		}
	}
}

// sameBlock strips from e all that only changes how a block is typed.
func sameBlock(info *types.Info, e ast.Expr) ast.Expr {
	for {
		switch x := e.(type) {
		case *ast.ParenExpr:
			e = x.X
		case *ast.SliceExpr:
			e = x.X
		case *ast.TypeAssertExpr:
			e = x.X
		case *ast.UnaryExpr: // &b[0]
			index, ok := x.X.(*ast.IndexExpr)
			if !ok || x.Op != token.AND {
				return e
			}
			e = index.X
		case *ast.CallExpr:
			object, _ := rootObject(info, x.Fun).(*types.Builtin)
			_, pointerType := ast.Unparen(x.Fun).(*ast.StarExpr)
			retypes := object != nil && slices.Contains([]string{"Slice", "SliceData", "String", "StringData"}, object.Name())
			converts := info.Types[x.Fun].IsType() && !copies(info, x) || pointerType && !info.Types[x.Fun].IsValue()
			if len(x.Args) == 0 || !retypes && !converts {
				return e
			}
			e = x.Args[0]
		default:
			return e
		}
	}
}

// copies reports whether a conversion makes a string, and so a copy.
func copies(info *types.Info, conversion *ast.CallExpr) bool {
	b, ok := underlying(info.TypeOf(conversion.Fun)).(*types.Basic)
	return ok && b.Info()&types.IsString != 0
}
