package plan

import (
	"go/ast"
	"go/token"
	"go/types"

	"golang.org/x/tools/go/ast/inspector"
)

// A poolFlow is one place where a pool is copied from one holder to another.
type poolFlow struct {
	pos      token.Pos
	from, to types.Object // either may be nil
	loss     poolLoss
}

// A poolLoss says why a pool cannot be followed to the end of a flow.
type poolLoss int

const (
	notLost         poolLoss = iota
	behindInterface          // one that has Get or Put
	toOtherPackage           // one that is not rewritten
	untraced                 // into a value that is no holder, such as an any
)

// A flowFinder collects the flows of one file.
type flowFinder struct {
	*scope
	file  *File
	flows []poolFlow
}

// poolFlows returns the flows of f.
func poolFlows(s *scope, f *File) []poolFlow {
	finder, info := &flowFinder{scope: s, file: f}, f.Info
	for c := range f.root().Preorder((*ast.AssignStmt)(nil), (*ast.ValueSpec)(nil), (*ast.RangeStmt)(nil),
		(*ast.CompositeLit)(nil), (*ast.ReturnStmt)(nil), (*ast.CallExpr)(nil), (*ast.SendStmt)(nil)) {
		switch n := c.Node().(type) {
		case *ast.AssignStmt:
			for i, rhs := range n.Rhs {
				finder.assign(n.Lhs[i], rhs)
			}
		case *ast.ValueSpec:
			for i, value := range n.Values {
				finder.assign(n.Names[i], value)
			}
		case *ast.RangeStmt:
			if n.Value != nil {
				finder.assign(n.Value, n.X)
			}
		case *ast.SendStmt:
			finder.add(n.Value, rootObject(info, n.Chan), elementOf(info.TypeOf(n.Chan)))
		case *ast.CompositeLit:
			finder.literal(n)
		case *ast.ReturnStmt:
			finder.results(n, c)
		case *ast.CallExpr:
			finder.arguments(n)
		}
	}
	return finder.flows
}

func elementOf(t types.Type) types.Type {
	if container, ok := underlying(t).(interface{ Elem() types.Type }); ok {
		return container.Elem()
	}
	return nil
}

func (finder *flowFinder) assign(to, value ast.Expr) {
	if id, ok := to.(*ast.Ident); !ok || id.Name != "_" {
		finder.add(value, rootObject(finder.file.Info, to), finder.file.Info.TypeOf(to))
	}
}

func (finder *flowFinder) literal(lit *ast.CompositeLit) {
	info := finder.file.Info
	t := info.TypeOf(lit)
	if ptr, ok := underlying(t).(*types.Pointer); ok { // the & was left out
		t = ptr.Elem()
	}
	s, isStruct := underlying(t).(*types.Struct)
	for i, value := range lit.Elts {
		var field types.Object
		if kv, keyed := value.(*ast.KeyValueExpr); keyed {
			field, value = rootObject(info, kv.Key), kv.Value
		} else if isStruct && i < s.NumFields() {
			field = s.Field(i)
		}
		if isStruct && field != nil {
			finder.add(value, field, field.Type())
		} else {
			finder.add(value, nil, elementOf(t))
		}
	}
}

// results makes a function the holder of the pools that it returns.
func (finder *flowFinder) results(ret *ast.ReturnStmt, at inspector.Cursor) {
	var holder types.Object
	var t types.Type
	switch around, _ := innermost(at, (*ast.FuncDecl)(nil), (*ast.FuncLit)(nil)); fn := around.Node().(type) {
	case *ast.FuncDecl:
		holder, t = finder.file.Info.Defs[fn.Name], finder.file.Info.TypeOf(fn.Name)
	case *ast.FuncLit:
		t = finder.file.Info.TypeOf(fn)
	}
	if sig, ok := t.(*types.Signature); ok && sig.Results().Len() == len(ret.Results) {
		for i, result := range ret.Results {
			finder.add(result, holder, sig.Results().At(i).Type())
		}
	}
}

func (finder *flowFinder) arguments(call *ast.CallExpr) {
	info := finder.file.Info
	if fun := info.Types[call.Fun]; fun.IsType() && types.IsInterface(fun.Type) && len(call.Args) == 1 {
		finder.add(call.Args[0], nil, fun.Type)
		return
	}
	sig, ok := underlying(info.TypeOf(call.Fun)).(*types.Signature)
	if !ok || languageBuiltin(info, call) != "" || info.Types[call.Fun].IsType() {
		return
	}
	u, static := callee(info, call)
	if static = static && !u.inC() && !isAbstract(u.fn) && !u.isMethodExpr(); static {
		sig = u.fn.Origin().Signature()
	}
	for i, arg := range call.Args {
		last := sig.Params().Len() - 1
		if last < 0 {
			return
		}
		param := sig.Params().At(min(i, last))
		t := param.Type()
		if i >= last && sig.Variadic() && !call.Ellipsis.IsValid() {
			t = elementOf(t)
		}
		if static {
			finder.add(arg, param, t)
		} else {
			finder.add(arg, nil, t)
		}
	}
}

// add notes that value is stored as a t in the holder to, if value has pools.
func (finder *flowFinder) add(value ast.Expr, to types.Object, t types.Type) {
	info := finder.file.Info
	flow := poolFlow{pos: value.Pos(), from: rootObject(info, value), to: to}
	switch {
	case hasPoolMethod(t) && embeddedPool(info.TypeOf(value)) != nil:
		flow.from, flow.loss = embeddedPool(info.TypeOf(value)), behindInterface
	case !holdsPools(info.TypeOf(value)):
		return
	case hasPoolMethod(t):
		flow.loss = behindInterface
	case to == nil || to.Pkg() == nil || !holdsPools(t):
		flow.loss = untraced
	case to.Pkg() != finder.file.Types && !finder.rewrites(finder.prog.Package(to.Pkg().Path())):
		flow.loss = toOtherPackage
	}
	if _, isBuiltin := flow.from.(*types.Builtin); isBuiltin { // new(sync.Pool)
		flow.from = nil
	}
	finder.flows = append(finder.flows, flow)
}

// hasPoolMethod reports whether t is an interface with Get or Put.
func hasPoolMethod(t types.Type) bool {
	iface, ok := underlying(t).(*types.Interface)
	if !ok {
		return false
	}
	for method := range iface.Methods() {
		if builtins["sync.Pool."+method.Name()].kind == poolMethod {
			return true
		}
	}
	return false
}

// embeddedPool returns the field from which a struct has a pool's Get or Put.
func embeddedPool(t types.Type) *types.Var {
	if t == nil {
		return nil
	}
	for _, name := range []string{"Get", "Put"} {
		sel, found := types.LookupSelection(t, true, nil, name)
		if fn, ok := sel.Obj().(*types.Func); found && ok && builtins[funcName(fn)].kind == poolMethod {
			if fields := embedded(&sel); fields != nil {
				return fields[len(fields)-1]
			}
		}
	}
	return nil
}
