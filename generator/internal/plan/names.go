package plan

import (
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"iter"
	"path/filepath"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/tools/go/ast/edge"
	"golang.org/x/tools/go/ast/inspector"
	"golang.org/x/tools/go/types/typeutil"

	"github.com/dbgheap/dbgheap/generator/internal/load"
)

// Functions are known by name, because one function is many types.Objects: one in
// its own package, one in each importer, and one for each platform.

// funcName returns import/path.Func or import/path.Type.Method.
func funcName(fn *types.Func) string {
	fn = fn.Origin()
	if fn.Pkg() == nil {
		return fn.Name()
	}
	if recv := fn.Signature().Recv(); recv != nil {
		if named := namedOf(recv.Type()); named != nil {
			return fn.Pkg().Path() + "." + named.Obj().Name() + "." + fn.Name()
		}
		return fn.Pkg().Path() + ".interface." + fn.Name()
	}
	return fn.Pkg().Path() + "." + fn.Name()
}

// declName is funcName for a declaration, which may not have been type-checked.
func declName(pkg *load.Package, f *load.File, decl *ast.FuncDecl) string {
	if fn := definedFunc(f, decl); fn != nil && fn.Signature().Recv() != nil && namedOf(fn.Signature().Recv().Type()) != nil {
		return funcName(fn) // the receiver may be an alias
	}
	return pkg.PathOf(f) + "." + localName(decl)
}

// localName returns Func or Type.Method, going by the text alone.
func localName(decl *ast.FuncDecl) string {
	if decl.Recv.NumFields() > 0 {
		for n := range ast.Preorder(decl.Recv.List[0].Type) {
			if id, ok := n.(*ast.Ident); ok {
				return id.Name + "." + decl.Name.Name
			}
		}
	}
	return decl.Name.Name
}

func definedFunc(f *load.File, decl *ast.FuncDecl) *types.Func {
	if f.Info == nil {
		return nil
	}
	fn, _ := f.Info.Defs[decl.Name].(*types.Func)
	return fn
}

// namedOf returns T for T or *T.
func namedOf(t types.Type) *types.Named {
	if ptr, ok := types.Unalias(t).(*types.Pointer); ok {
		t = ptr.Elem()
	}
	named, _ := types.Unalias(t).(*types.Named)
	return named
}

// varKey identifies a variable, field or function, also when it is seen in export data.
func varKey(fset *token.FileSet, pkgPath, name string, pos token.Pos) string {
	at := fset.Position(pos)
	return fmt.Sprint(pkgPath, ".", name, " ", filepath.Base(at.Filename), ":", at.Line)
}

// objectKey is varKey for an object. It returns "" for none.
func objectKey(fset *token.FileSet, obj types.Object) string {
	if obj == nil || obj.Pkg() == nil {
		return ""
	}
	return varKey(fset, obj.Pkg().Path(), obj.Name(), obj.Pos())
}

// A use is a mention of a function, or of any name in C.
type use struct {
	fun  ast.Expr
	name *ast.Ident
	fn   *types.Func // nil in C
	key  string      // funcName, or C.name
	sel  *types.Selection
}

// useOf resolves e, a name or a selector, if it stands for a function.
func useOf(info *types.Info, e ast.Expr) (u use, ok bool) {
	u.fun = e
	switch e := e.(type) {
	case *ast.Ident:
		if u.name = e; e.Name == cgoMalloc && info.Defs[e] == nil {
			u.key = "C.malloc"
			return u, true
		}
	case *ast.SelectorExpr:
		u.name, u.sel = e.Sel, info.Selections[e]
		if x, ok := e.X.(*ast.Ident); ok {
			if pkg, ok := info.Uses[x].(*types.PkgName); ok && pkg.Imported().Path() == "C" {
				u.key = "C." + e.Sel.Name
				return u, true
			}
		}
	default:
		return u, false
	}
	if u.fn, ok = info.Uses[u.name].(*types.Func); ok {
		u.key = funcName(u.fn)
	}
	return u, ok
}

// usesIn yields each mention of a function below at, in the order of the text.
func usesIn(info *types.Info, at inspector.Cursor) iter.Seq2[use, inspector.Cursor] {
	return func(yield func(use, inspector.Cursor) bool) {
		for c := range at.Preorder((*ast.Ident)(nil), (*ast.SelectorExpr)(nil)) {
			if c.ParentEdgeKind() == edge.SelectorExpr_Sel {
				continue
			}
			if u, ok := useOf(info, c.Node().(ast.Expr)); ok && !yield(u, c) {
				return
			}
		}
	}
}

// callsIn yields the static calls below at.
func callsIn(info *types.Info, at inspector.Cursor) iter.Seq2[use, *ast.CallExpr] {
	return func(yield func(use, *ast.CallExpr) bool) {
		for c := range at.Preorder((*ast.CallExpr)(nil)) {
			call := c.Node().(*ast.CallExpr)
			if u, ok := callee(info, call); ok && !yield(u, call) {
				return
			}
		}
	}
}

// callee resolves the function of a static call. Unlike typeutil.Callee, it knows
// C's functions, and keeps the syntax that a rewrite needs.
func callee(info *types.Info, call *ast.CallExpr) (use, bool) {
	fun := ast.Unparen(call.Fun)
	switch index := fun.(type) {
	case *ast.IndexExpr:
		fun = ast.Unparen(index.X)
	case *ast.IndexListExpr:
		fun = ast.Unparen(index.X)
	}
	return useOf(info, fun)
}

// languageBuiltin returns the name of the predeclared or unsafe function that is called, or "".
func languageBuiltin(info *types.Info, call *ast.CallExpr) string {
	if b, ok := typeutil.Callee(info, call).(*types.Builtin); ok {
		return b.Name()
	}
	return ""
}

// enclosingCall returns the call whose function is at fun, and the node that uses
// that call's result. Both are nil if fun is not called.
func enclosingCall(fun inspector.Cursor) (call *ast.CallExpr, user ast.Node) {
	for {
		switch fun.ParentEdgeKind() {
		case edge.ParenExpr_X, edge.IndexExpr_X, edge.IndexListExpr_X:
			fun = fun.Parent()
		case edge.CallExpr_Fun:
			return fun.Parent().Node().(*ast.CallExpr), withParens(fun.Parent()).Parent().Node()
		default:
			return nil, nil
		}
	}
}

// withParens returns the expression at c with the parentheses around it.
func withParens(c inspector.Cursor) inspector.Cursor {
	for c.ParentEdgeKind() == edge.ParenExpr_X {
		c = c.Parent()
	}
	return c
}

// innermost returns the nearest node around c that is of one of the types.
func innermost(c inspector.Cursor, kinds ...ast.Node) (inspector.Cursor, bool) {
	for around := range c.Enclosing(kinds...) {
		return around, true
	}
	return c, false
}

// rootObject returns the variable, field or function that e gets its value from.
func rootObject(info *types.Info, e ast.Expr) types.Object {
	for {
		switch x := e.(type) {
		case *ast.Ident:
			return info.ObjectOf(x)
		case *ast.SelectorExpr:
			return info.Uses[x.Sel]
		case *ast.ParenExpr:
			e = x.X
		case *ast.StarExpr:
			e = x.X
		case *ast.UnaryExpr:
			e = x.X
		case *ast.IndexExpr:
			e = x.X
		case *ast.SliceExpr:
			e = x.X
		case *ast.CallExpr:
			e = x.Fun
		default:
			return nil
		}
	}
}

// underlying allows for the nil type of code that did not check.
func underlying(t types.Type) types.Type {
	if t == nil {
		return nil
	}
	return t.Underlying()
}

func (u use) inC() bool { return u.fn == nil }

func (u use) isMethodExpr() bool { return u.sel != nil && u.sel.Kind() == types.MethodExpr }

func isAbstract(fn *types.Func) bool {
	recv := fn.Signature().Recv()
	return recv != nil && types.IsInterface(recv.Type())
}

// embedded returns the fields that a selection passes through unnamed.
func embedded(sel *types.Selection) (fields []*types.Var) {
	t := sel.Recv()
	for _, i := range sel.Index()[:len(sel.Index())-1] {
		if ptr, ok := t.Underlying().(*types.Pointer); ok {
			t = ptr.Elem()
		}
		s, ok := t.Underlying().(*types.Struct)
		if !ok {
			break
		}
		fields = append(fields, s.Field(i))
		t = s.Field(i).Type()
	}
	return fields
}

// receiverOf spells out the receiver of a method value. It fails if the way leads
// through another package's unexported field.
func receiverOf(from *types.Package, u use) (r Receiver, ok bool) {
	if u.sel == nil || u.isMethodExpr() {
		return r, false
	}
	t := u.sel.Recv()
	for _, field := range embedded(u.sel) {
		if !field.Exported() && field.Pkg().Path() != from.Path() {
			return r, false
		}
		r.Path, t = r.Path+"."+field.Name(), field.Type()
	}
	_, has := t.Underlying().(*types.Pointer)
	_, wants := u.fn.Signature().Recv().Type().Underlying().(*types.Pointer)
	r.Address, r.Deref = wants && !has, has && !wants
	return r, true
}

// isTestEntry reports whether the go command looks for this function by its name.
func isTestEntry(f *load.File, decl *ast.FuncDecl) bool {
	for _, prefix := range []string{"Test", "Benchmark", "Fuzz", "Example"} {
		if rest, ok := strings.CutPrefix(decl.Name.Name, prefix); ok && f.IsTest() && decl.Recv == nil {
			next, _ := utf8.DecodeRuneInString(rest)
			return !unicode.IsLower(next)
		}
	}
	return false
}
