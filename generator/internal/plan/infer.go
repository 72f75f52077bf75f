package plan

import (
	"go/ast"
	"go/token"
	"go/types"
	"iter"
	"slices"
	"strings"

	"golang.org/x/tools/go/ast/inspector"
)

// inferHelpers returns, by name, the functions that return a block that they
// allocated, or free one that they were given.
func inferHelpers(s *scope, known *catalog) map[string]effect {
	inferred := map[string]effect{}
	effectOf := func(info *types.Info, u use) effect {
		if e := known.effectOf(info, u); !e.isNone() {
			return e
		}
		return inferred[u.key]
	}

	// The work starts at the callers of allocators, and spreads to the callers of each new helper.
	callers := map[string][]declared{}
	var work []declared
	for d := range s.funcs {
		isMarked := known.marks[d.name] != nil
		if d.decl.Body == nil || known.marks.role(d.name) != nil || !isMarked && !canInfer(d) {
			continue
		}
		queued := false
		for u := range callsIn(d.file.Info, d.at) {
			if list := callers[u.key]; len(list) == 0 || list[len(list)-1].decl != d.decl {
				callers[u.key] = append(list, d)
			}
			if !queued && !effectOf(d.file.Info, u).isNone() {
				queued, work = true, append(work, d)
			}
		}
	}
	for ; len(work) > 0; work = work[1:] {
		d := work[0]
		old, now := inferred[d.name], effectOfBody(d, effectOf)
		if now.allocates && !old.allocates || len(now.frees) > len(old.frees) {
			now.allocates = now.allocates || old.allocates
			inferred[d.name], work = now, append(work, callers[d.name]...)
		}
	}
	return inferred
}

// canInfer leaves alone what C or the compiler knows by name, or treats specially.
func canInfer(d declared) bool {
	isSpecial := func(c *ast.Comment) bool {
		return strings.HasPrefix(c.Text, "//export ") || strings.HasPrefix(c.Text, "//go:") && c.Text != "//go:noinline"
	}
	return d.decl.Name.Name != "_" && (d.decl.Doc == nil || !slices.ContainsFunc(d.decl.Doc.List, isSpecial))
}

// fresh stands, among the indexes of parameters, for a block that the function allocated.
const fresh = -2

// A blockFlow follows blocks through the local variables of one function, without
// regard to the order of its statements.
type blockFlow struct {
	info     *types.Info
	effectOf func(*types.Info, use) effect
	holds    map[types.Object][]int // where each variable's block may be from: a parameter, receiver or fresh
}

// sources returns where the block of an expression may be from.
func (flow *blockFlow) sources(e ast.Expr) []int {
	switch e := sameBlock(flow.info, e).(type) {
	case *ast.Ident:
		return flow.holds[flow.info.ObjectOf(e)]
	case *ast.CallExpr:
		if u, ok := callee(flow.info, e); ok && flow.effectOf(flow.info, u).allocates {
			return []int{fresh}
		}
	}
	return nil
}

// spread follows the assignments of decl until no variable gains a source.
func (flow *blockFlow) spread(decl *ast.FuncDecl) {
	for changed := true; changed; {
		changed = false
		for to, from := range assignments(decl.Body) {
			v, ok := flow.info.ObjectOf(to).(*types.Var)
			if isLocal := ok && decl.Pos() <= v.Pos() && v.Pos() < decl.End(); !isLocal || isError(v.Type()) {
				continue
			}
			for _, source := range flow.sources(from) {
				if !slices.Contains(flow.holds[v], source) {
					flow.holds[v], changed = append(flow.holds[v], source), true
				}
			}
		}
	}
}

// effectOfBody works out the effect of d from the effects of its calls.
func effectOfBody(d declared, effectOf func(*types.Info, use) effect) (e effect) {
	fn := definedFunc(d.file.File, d.decl)
	if fn == nil {
		return e
	}
	flow, sig := blockFlow{d.file.Info, effectOf, map[types.Object][]int{}}, fn.Signature()
	if sig.Recv() != nil {
		flow.holds[sig.Recv()] = []int{receiver}
	}
	for i := range sig.Params().Len() {
		flow.holds[sig.Params().At(i)] = []int{i}
	}
	flow.spread(d.decl)

	isFresh := func(result ast.Expr) bool { return slices.Contains(flow.sources(result), fresh) }
	for v := range sig.Results().Variables() {
		e.allocates = e.allocates || slices.Contains(flow.holds[v], fresh)
	}
	d.at.Inspect([]ast.Node{(*ast.ReturnStmt)(nil), (*ast.FuncLit)(nil)}, func(c inspector.Cursor) bool {
		if ret, ok := c.Node().(*ast.ReturnStmt); ok {
			e.allocates = e.allocates || slices.ContainsFunc(ret.Results, isFresh)
		}
		return false // a function literal's returns are its own
	})

	for u, call := range callsIn(flow.info, d.at) {
		for _, i := range effectOf(flow.info, u).frees {
			if u.isMethodExpr() {
				i++
			}
			if sel, ok := u.fun.(*ast.SelectorExpr); ok && i == receiver {
				e.frees = append(e.frees, flow.sources(sel.X)...)
			} else if i >= 0 && i < len(call.Args) {
				e.frees = append(e.frees, flow.sources(call.Args[i])...)
			}
		}
	}
	slices.Sort(e.frees)
	e.frees = slices.DeleteFunc(slices.Compact(e.frees), func(i int) bool { return i == fresh })
	return e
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
		case *ast.UnaryExpr:
			index, isElement := x.X.(*ast.IndexExpr)
			_, isSlice := underlying(info.TypeOf(x.X)).(*types.Slice)
			switch {
			case x.Op == token.AND && isElement: // &b[0]
				e = index.X
			case x.Op == token.AND && isSlice: // a new header, as a pool takes
				e = x.X
			default:
				return e
			}
		case *ast.CallExpr:
			retypes := slices.Contains([]string{"Slice", "SliceData", "String", "StringData"}, languageBuiltin(info, x))
			converts := isConversion(info, x) && !copies(info, x)
			if len(x.Args) == 0 || !retypes && !converts {
				return e
			}
			e = x.Args[0]
		default:
			return e
		}
	}
}

// isConversion also knows (*C.T)(x) in a file for another build, where C has no types.
func isConversion(info *types.Info, call *ast.CallExpr) bool {
	_, isStar := ast.Unparen(call.Fun).(*ast.StarExpr)
	return info.Types[call.Fun].IsType() || isStar && !info.Types[call.Fun].IsValue()
}

// copies reports whether a conversion makes a string, and so a copy.
func copies(info *types.Info, conversion *ast.CallExpr) bool {
	b, ok := underlying(info.TypeOf(conversion.Fun)).(*types.Basic)
	return ok && b.Info()&types.IsString != 0
}
