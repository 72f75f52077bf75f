package plan

import (
	"go/ast"
	"go/constant"
	"go/token"
	"go/types"
	"slices"

	"golang.org/x/tools/go/ast/edge"
	"golang.org/x/tools/go/ast/inspector"
)

// A pointer that goes to C is checked by passing it through a function that returns
// it. Two things limit where that function can go.
//
// cgo decides how much memory its own check covers from an argument's spelling, so
// &x.f, &s[0], s[i:j] and unsafe.StringData must stay on the outside. There the
// function goes around x or s instead, or nowhere.
//
// The compiler reads a plain variable only after the calls in later arguments. Inside
// a function call it would be read before them, so it is left alone if they might
// change it.

// findChecks fills in the Checks of each file.
func findChecks(s *scope, marks markSet, stress bool) {
	for _, f := range s.files {
		if !f.Imports("C") {
			continue
		}
		for at := range f.root().Preorder((*ast.CallExpr)(nil)) {
			call := at.Node().(*ast.CallExpr)
			u, ok := callee(f.Info, call)
			if !ok || !u.inC() || builtins[u.key].kind == cLibrary {
				continue
			}
			if r := marks.role(u.key); r != nil && r.frees() {
				continue // a second free has a report of its own
			}
			check := &Check{Name: u.name}
			if stress {
				check.StressIn = stressBlock(at)
			}
			isWrapped := marks.role(u.key) != nil
			for _, arg := range checkableArguments(f, at, parameterTypes(f, u, call), isWrapped) {
				if arg.Kind != ValueArgument || check.StressIn != nil {
					check.Arguments = append(check.Arguments, arg)
				}
			}
			if slices.ContainsFunc(check.Arguments, func(arg Argument) bool { return arg.Kind != ValueArgument }) {
				f.Checks = append(f.Checks, check)
			}
		}
	}
}

// parameterTypes returns the type of each argument's parameter, or nil if the call
// is not one of a known C function with an argument for each.
func parameterTypes(f *File, u use, call *ast.CallExpr) (list []types.Type) {
	fn := cFunc(f.Types, u.name.Name)
	if f.Excluded || fn == nil || fn.Signature().Params().Len() != len(call.Args) {
		return nil
	}
	for v := range fn.Signature().Params().Variables() {
		list = append(list, v.Type())
	}
	return list
}

// stressBlock returns the nearest block that can hold a declaration for the call.
// There is none at package level, and a deferred call runs long after its arguments.
func stressBlock(call inspector.Cursor) *ast.BlockStmt {
	if kind := call.ParentEdgeKind(); kind == edge.DeferStmt_Call || kind == edge.GoStmt_Call {
		return nil
	}
	for c := range call.Enclosing((*ast.BlockStmt)(nil)) {
		switch c.ParentEdgeKind() {
		case edge.SwitchStmt_Body, edge.TypeSwitchStmt_Body, edge.SelectStmt_Body:
		default:
			return c.Node().(*ast.BlockStmt)
		}
	}
	return nil
}

// checkableArguments returns what can be passed through a function in the call at a cursor.
func checkableArguments(f *File, at inspector.Cursor, params []types.Type, isWrapped bool) (list []Argument) {
	args := at.Node().(*ast.CallExpr).Args
	// When cgo checks any argument, it evaluates them all strictly in order.
	inOrder := false
	for i, param := range params {
		inOrder = inOrder || !isWrapped && cgoChecks(param) && !f.Info.Types[args[i]].IsNil()
	}
	for i, param := range params {
		arg, ok := checkable(f.Info, args[i], param)
		if !ok {
			continue
		}
		laterMayWrite := slices.ContainsFunc(args[i+1:], func(later ast.Expr) bool { return mayWrite(f.Info, later) })
		if inOrder || !laterMayWrite || isSettled(f.Info, arg.Expr, at) {
			list = append(list, arg)
		}
	}
	return list
}

// checkable returns the part of an argument that can be passed through a function.
func checkable(info *types.Info, e ast.Expr, param types.Type) (Argument, bool) {
	core := unconverted(info, e)
	if !isPointer(param) {
		_, isBasic := param.Underlying().(*types.Basic)
		return Argument{e, ValueArgument}, isBasic && hasOwnType(info, e)
	}
	switch core := core.(type) {
	case *ast.UnaryExpr:
		if core.Op == token.AND {
			if base, ok := addressBase(info, core.X); ok {
				return base, true
			}
			_, isVariable := ast.Unparen(core.X).(*ast.Ident)
			return Argument{e, PointerArgument}, !isVariable && pointsToNumber(param)
		}
	case *ast.SliceExpr:
		return Argument{}, false
	case *ast.CallExpr:
		if u, ok := callee(info, core); ok && builtins[u.key].allocates {
			return Argument{}, false // it is new
		}
		switch languageBuiltin(info, core) {
		case "StringData", "new":
			return Argument{}, false
		case "SliceData":
			_, isResliced := unconverted(info, core.Args[0]).(*ast.SliceExpr)
			return Argument{core.Args[0], SliceArgument}, !isResliced && isSlice(info.TypeOf(core.Args[0]))
		}
	}
	// A number that only poses as a pointer would upset the runtime, if it met it in one more frame.
	_, isArithmetic := core.(*ast.BinaryExpr)
	return Argument{e, PointerArgument}, isPointer(info.TypeOf(e)) && (isPointer(info.TypeOf(core)) || isArithmetic)
}

// addressBase returns p for &p.f.g, and s for &s[0].
func addressBase(info *types.Info, operand ast.Expr) (Argument, bool) {
	switch e := ast.Unparen(operand).(type) {
	case *ast.IndexExpr:
		// Another element may lie in another block than the first.
		index := info.Types[e.Index].Value
		isFirst := index != nil && constant.Sign(index) == 0
		return Argument{e.X, SliceArgument}, isFirst && isSlice(info.TypeOf(e.X))
	case *ast.SelectorExpr:
		if isPointer(info.TypeOf(e.X)) {
			return Argument{e.X, PointerArgument}, true
		}
		if inner, ok := ast.Unparen(e.X).(*ast.SelectorExpr); ok {
			return addressBase(info, inner)
		}
	}
	return Argument{}, false
}

// extents returns the Extent of each argument of a C call.
func extents(info *types.Info, call *ast.CallExpr) []Extent {
	list := make([]Extent, len(call.Args))
	for i, arg := range call.Args {
		address, ok := unconverted(info, arg).(*ast.UnaryExpr)
		if !ok || address.Op != token.AND {
			continue
		}
		_, isElement := address.X.(*ast.IndexExpr)
		conversion, isConverted := arg.(*ast.CallExpr)
		switch {
		case !isConverted && !isElement:
			list[i] = Pointee
		case isConverted && types.ExprString(conversion.Fun) == "unsafe.Pointer" && pointsToNumber(info.TypeOf(address)):
			list[i] = Nothing
		}
	}
	return list
}

// unconverted strips parentheses and conversions.
func unconverted(info *types.Info, e ast.Expr) ast.Expr {
	for {
		call, ok := ast.Unparen(e).(*ast.CallExpr)
		if !ok || len(call.Args) != 1 || !isConversion(info, call) {
			return ast.Unparen(e)
		}
		e = call.Args[0]
	}
}

// hasOwnType reports whether e is a variable value that keeps its type away from
// its parameter, as 1<<n does not.
func hasOwnType(info *types.Info, e ast.Expr) bool {
	switch e := ast.Unparen(e).(type) {
	case *ast.BinaryExpr, *ast.UnaryExpr:
		return false
	case *ast.CallExpr:
		if languageBuiltin(info, e) != "" {
			return false
		}
	}
	value := info.Types[e]
	return value.IsValue() && value.Value == nil
}

func isPointer(t types.Type) bool {
	_, ok := underlying(t).(*types.Pointer)
	return ok || underlying(t) == types.Typ[types.UnsafePointer]
}

func isSlice(t types.Type) bool {
	_, ok := underlying(t).(*types.Slice)
	return ok
}

// pointsToNumber reports whether t is a pointer that cgo never checks, such as *C.char.
func pointsToNumber(t types.Type) bool {
	b, ok := underlying(elementOf(t)).(*types.Basic)
	return ok && b.Info()&types.IsNumeric != 0
}

// cgoChecks reports whether cgo is sure to check the argument of a parameter.
func cgoChecks(param types.Type) bool {
	ptr, ok := param.Underlying().(*types.Pointer)
	if !ok {
		return isPointer(param)
	}
	if s, ok := ptr.Elem().Underlying().(*types.Struct); ok {
		return isOpaque(s) || slices.ContainsFunc(slices.Collect(s.Fields()), func(field *types.Var) bool { return isPointer(field.Type()) })
	}
	return isPointer(ptr.Elem())
}

// mayWrite reports whether evaluating e may change a variable.
func mayWrite(info *types.Info, e ast.Expr) bool {
	for n := range ast.Preorder(e) {
		switch n := n.(type) {
		case *ast.UnaryExpr:
			if n.Op == token.ARROW {
				return true
			}
		case *ast.CallExpr:
			u, _ := callee(info, n)
			isPure := slices.Contains([]string{"len", "cap", "min", "max", "Sizeof", "Add", "SliceData", "StringData"}, languageBuiltin(info, n))
			if !isPure && !isConversion(info, n) && builtins[u.key].kind != cLibrary {
				return true
			}
		}
	}
	return false
}

// isSettled reports whether no later argument of the call at a cursor can change the
// value of e: it is a call's result, or a local variable that only its own function assigns.
func isSettled(info *types.Info, e ast.Expr, call inspector.Cursor) bool {
	switch e := unconverted(info, e).(type) {
	case *ast.CallExpr:
		return languageBuiltin(info, e) == ""
	case *ast.Ident:
		v, ok := info.Uses[e].(*types.Var)
		decl, inFunc := innermost(call, (*ast.FuncDecl)(nil))
		if !ok || !inFunc || v.Kind() == types.PackageVar {
			return false
		}
		for c := range decl.Preorder((*ast.Ident)(nil)) {
			if info.Uses[c.Node().(*ast.Ident)] == v && escapesToWriter(v, withParens(c)) {
				return false
			}
		}
		return true
	}
	return false
}

// escapesToWriter reports whether the mention of v at c lets other functions assign v.
func escapesToWriter(v *types.Var, c inspector.Cursor) bool {
	switch c.ParentEdgeKind() {
	case edge.UnaryExpr_X:
		return c.Parent().Node().(*ast.UnaryExpr).Op == token.AND
	case edge.SelectorExpr_X: // a method may take its address
		named, ok := types.Unalias(v.Type()).(*types.Named)
		return ok && named.NumMethods() > 0
	case edge.AssignStmt_Lhs, edge.IncDecStmt_X, edge.RangeStmt_Key, edge.RangeStmt_Value:
		closure, ok := innermost(c, (*ast.FuncLit)(nil))
		return ok && v.Pos() < closure.Node().Pos()
	}
	return false
}
