package plan

import (
	"bytes"
	"go/ast"
	"go/token"
	"go/types"
	"regexp"
	"slices"

	"github.com/dbgheap/dbgheap/generator/internal/load"
)

type builtin struct{ allocates, frees bool }

const heapPackage = load.Runtime + "/dbgheap"

var (
	cCalls = map[string]builtin{
		"C.malloc": {allocates: true}, "C.calloc": {allocates: true}, "C.CString": {allocates: true}, "C.CBytes": {allocates: true},
		"C.realloc": {allocates: true, frees: true}, "C.free": {frees: true},
	}
	heapCalls = map[string]builtin{
		heapPackage + ".Malloc": {allocates: true}, heapPackage + ".Calloc": {allocates: true}, heapPackage + ".AlignedMalloc": {allocates: true},
		heapPackage + ".New": {allocates: true}, heapPackage + ".NewSlice": {allocates: true},
		heapPackage + ".Realloc": {allocates: true, frees: true}, heapPackage + ".AlignedRealloc": {allocates: true, frees: true},
		heapPackage + ".Free": {frees: true}, heapPackage + ".Delete": {frees: true}, heapPackage + ".DeleteSlice": {frees: true},
	}
)

// roleOf returns the marked function that u is, or implements.
func (p *planner) roleOf(u use) *role {
	if m := p.marks[u.key]; m != nil && m.role != nil {
		return m.role
	}
	if u.fn != nil && len(p.allocators) > 0 {
		return p.interfaceRole(u.fn)
	}
	return nil
}

// uses calls visit for each mention of a function in f, with the nodes around it.
func uses(f *File, visit func(u use, stack []ast.Node)) {
	ast.PreorderStack(f.Syntax, nil, func(n ast.Node, stack []ast.Node) bool {
		if e, ok := n.(ast.Expr); ok {
			if sel, ok := stack[len(stack)-1].(*ast.SelectorExpr); ok && sel.Sel == n {
				return false
			}
			if u, ok := useOf(f.Info, e); ok {
				visit(u, stack)
			}
		}
		return true
	})
}

// enclosingCall returns the call whose function is fun, and that call's parent.
func enclosingCall(fun ast.Expr, stack []ast.Node) (*ast.CallExpr, ast.Node) {
	for i, n := range slices.Backward(stack) {
		var operand ast.Expr
		switch n := n.(type) {
		case *ast.ParenExpr:
			operand = n.X
		case *ast.IndexExpr:
			operand = n.X
		case *ast.IndexListExpr:
			operand = n.X
		case *ast.CallExpr:
			for n.Fun == fun {
				if i--; !isParen(stack[i]) {
					return n, stack[i]
				}
			}
		}
		if operand != fun {
			break
		}
		fun = n.(ast.Expr)
	}
	return nil, nil
}

func isParen(n ast.Node) bool {
	_, ok := n.(*ast.ParenExpr)
	return ok
}

func (p *planner) findCalls() {
	funcs := map[ast.Node]*Func{}
	for d := range p.funcs {
		fn := &Func{Decl: d.decl, Name: d.name}
		if m := p.marks[d.name]; m != nil {
			fn.Mark, fn.Variant = m.Mark, m.variant
			if m.role != nil && m.variant != "" {
				fn.Op = m.role.op
			}
			fn.OwnFrame = m.variant != "" && fn.Op == nil && needsOwnFrame(d.file.Info, d.decl)
		}
		funcs[d.decl] = fn
	}
	for _, pkg := range p.Packages {
		for _, f := range pkg.Files {
			holders := map[*Func]bool{}
			uses(f, func(u use, stack []ast.Node) {
				if c := p.callOf(f, u, stack); c != nil {
					c.In = funcs[stack[1]]
					f.Calls, holders[c.In] = append(f.Calls, c), true
				}
			})
			for _, d := range f.Syntax.Decls {
				if fn := funcs[d]; fn != nil && (holders[fn] || fn.Mark != Mark{}) {
					f.Funcs = append(f.Funcs, fn)
				}
			}
			p.checkIgnores(f)
			f.NoCallbacks = p.inPreamble(f, noCallback)
		}
	}
}

func (p *planner) callOf(f *File, u use, stack []ast.Node) *Call {
	m, r := p.marks[u.key], p.roleOf(u)
	_, isC := cCalls[u.key]
	_, isHeap := heapCalls[u.key]
	leaks, isPool := p.checkedPool(f.Info, u)
	if m == nil && r == nil && !isC && !isHeap && !isPool {
		return nil
	}

	pos := p.at(u.name.Pos())
	call, parent := enclosingCall(u.fun, stack)
	c := &Call{Expr: call, Fun: u.fun, Name: u.name, Callee: u.key, MethodExpr: u.isMethodExpr(), Leaks: leaks}
	c.Ignore = slices.ContainsFunc(f.Ignored, func(l Lines) bool { return l.holds(pos.Line) }) || m != nil && m.Ignore && u.fn == nil
	if call != nil && len(call.Args) == 1 {
		_, c.Tuple = f.Info.TypeOf(call.Args[0]).(*types.Tuple)
		c.Tuple = c.Tuple || u.key == "C.calloc" || u.key == "C.realloc"
	}
	switch parent := parent.(type) {
	case *ast.ExprStmt, *ast.DeferStmt, *ast.GoStmt:
		c.Discarded = true
	case *ast.AssignStmt:
		c.Errno = u.fn == nil && len(parent.Lhs) == 2 && len(parent.Rhs) == 1
	case *ast.ValueSpec:
		c.Errno = u.fn == nil && len(parent.Names) == 2 && len(parent.Values) == 1
	}

	switch {
	case isC:
		return p.cCall(f, u, c)
	case isPool:
		var ok bool
		if c.Receiver, ok = receiverOf(f.Types, u); !ok {
			p.Skipped.Add(pos, "this use of %s cannot be checked; call it on the pool itself", u.key)
			return nil
		}
		c.Kind = PoolCall
	case r != nil && (m == nil || m.variant == ""):
		return p.wrappedCall(f, u, r, c)
	case call == nil || c.Tuple:
		return nil // it finds its caller on the stack
	case isHeap:
		c.Kind = HeapCall
	case m.variant == "" || !token.IsExported(m.variant) && u.fn.Pkg().Path() != f.Types.Path():
		return nil
	default:
		c.Kind, c.Variant = VariantCall, m.variant
	}
	return c
}

func (p *planner) cCall(f *File, u use, c *Call) *Call {
	pos := p.at(u.name.Pos())
	switch {
	case c.Expr == nil:
		if u.key != "C.free" && u.key != "C.realloc" {
			p.Skipped.Add(pos, "%s is used as a value, so what C allocates with it is not tracked", u.key)
		}
		return nil
	case u.key == "C.free" && !c.Discarded && !c.Errno:
		return nil // only cgo can give the void result; the bridge sees the free
	case u.key != "C.malloc" && p.inPreamble(f, redefinition[u.key]) != nil:
		p.Skipped.Add(pos, "%s is a macro of this file's preamble, so the call is not rewritten; mark it with -alloc or -free", u.key)
		return nil
	}
	c.Kind = CCall
	return c
}

// wrappedCall plans the call of an allocator whose own code is not rewritten.
func (p *planner) wrappedCall(f *File, u use, r *role, c *Call) *Call {
	c.Kind, c.Op, c.InC = WrappedCall, r.op, u.fn == nil
	why := ""
	switch {
	case c.InC && c.Expr == nil:
		why = "is handed to C as a value"
	case c.Op == nil || c.InC && (f.Excluded || cFunc(f.Types, u.name.Name) == nil):
		if f.Excluded {
			p.Skipped.Add(p.at(u.name.Pos()), "%s is not tracked in this file, which is not part of this build; generate with its tags", u.key)
			return nil
		}
		why = "has no known signature"
	case c.InC:
		if c.Op = p.shape(r, cFunc(f.Types, u.name.Name).Signature()); c.Tuple {
			why = "takes the results of another call"
		}
	case c.MethodExpr || u.fn.Signature().TypeParams().Len() > 0:
		why = "is generic, or is used as a method expression"
	case c.Op.Old.Index < 0:
		var ok bool
		if c.Receiver, ok = receiverOf(f.Types, u); !ok {
			why = "is reached through an unexported field"
		}
	}
	if why != "" {
		if !p.implemented[r.allocator] {
			p.hide(r, p.at(u.name.Pos()), why)
		}
		return nil
	}
	p.wrapped[r] = true
	return c
}

// checkIgnores warns of an ignore that can have no effect.
func (p *planner) checkIgnores(f *File) {
	for _, lines := range f.Ignored {
		effective := slices.ContainsFunc(f.Calls, func(c *Call) bool { return lines.holds(p.at(c.Name.Pos()).Line) })
		for n := range ast.Preorder(f.Syntax) {
			if call, ok := n.(*ast.CallExpr); ok && !effective && lines.holds(p.at(call.Lparen).Line) && !f.Info.Types[call.Fun].IsType() {
				u, static := callee(f.Info, call)
				_, isBuiltin := rootObject(f.Info, call.Fun).(*types.Builtin)
				_, isHeap := heapCalls[u.key]
				effective = !static && !isBuiltin || u.fn != nil && (isHeap || isAbstract(u.fn) || p.marks[u.key] != nil || u.fn.Pkg() != f.Types && p.isOwnModule(u.fn))
			}
		}
		if !effective && !f.Excluded {
			p.errs.Add(token.Position{Filename: f.Path, Line: lines.From, Column: 1},
				"//dbgheap:ignore covers no allocation here; if a function on this line allocates, mark it //dbgheap:helper or ignore the line inside it")
		}
	}
}

// isOwnModule reports whether fn may have been made a helper by another run.
func (p *planner) isOwnModule(fn *types.Func) bool {
	if fn.Pkg() == nil {
		return false
	}
	pkg := p.prog.Package(fn.Pkg().Path())
	return pkg != nil && pkg.Rewritable() && p.planned[pkg] == nil
}

var (
	noCallback   = regexp.MustCompile(`#cgo[ \t]+nocallback\b`)
	redefinition = map[string]*regexp.Regexp{
		"C.calloc":  regexp.MustCompile(`#[ \t]*define[ \t]+calloc[ \t]`),
		"C.realloc": regexp.MustCompile(`#[ \t]*define[ \t]+realloc[ \t]`),
		"C.free":    regexp.MustCompile(`#[ \t]*define[ \t]+free[ \t]`),
	}
)

// inPreamble returns the matches of re in the text before f's last import.
func (p *planner) inPreamble(f *File, re *regexp.Regexp) (found []token.Pos) {
	if re == nil || !f.Imports("C") {
		return nil
	}
	start := p.at(f.Syntax.Name.End()).Offset
	end := p.at(f.Syntax.Imports[len(f.Syntax.Imports)-1].Pos()).Offset
	for _, match := range re.FindAllIndex(f.Src[start:end], -1) {
		found = append(found, f.Syntax.FileStart+token.Pos(start+match[0]))
	}
	return found
}

func mentionsC(f *File, name string) (found bool) {
	if bytes.Contains(f.Src, []byte(name)) {
		uses(f, func(u use, _ []ast.Node) { found = found || u.key == "C."+name })
	}
	return found
}
