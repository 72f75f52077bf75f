package plan

import (
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"path/filepath"
	"strings"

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
	if decl.Recv == nil || len(decl.Recv.List) == 0 {
		return pkg.PathOf(f) + "." + decl.Name.Name
	}
	if fn := definedFunc(f, decl); fn != nil && fn.Signature().Recv() != nil && namedOf(fn.Signature().Recv().Type()) != nil {
		return funcName(fn) // the receiver may be an alias
	}
	var typeName string
	ast.Inspect(decl.Recv.List[0].Type, func(n ast.Node) bool {
		if id, ok := n.(*ast.Ident); ok && typeName == "" {
			typeName = id.Name
		}
		return typeName == ""
	})
	return pkg.PathOf(f) + "." + typeName + "." + decl.Name.Name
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

// varName identifies a variable or field, also when it is seen in export data.
func (p *planner) varName(pkgPath, name string, pos token.Pos) string {
	at := p.Fset.Position(pos)
	return fmt.Sprint(pkgPath, ".", name, " ", filepath.Base(at.Filename), ":", at.Line)
}

func (p *planner) objectName(obj types.Object) string {
	if obj == nil || obj.Pkg() == nil {
		return ""
	}
	return p.varName(obj.Pkg().Path(), obj.Name(), obj.Pos())
}

// cgoMalloc is what cgo makes of C.malloc. Some libraries call it by that name.
const cgoMalloc = "_cgo_cmalloc"

// A use is a mention of a function.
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

// callee resolves the function of a static call.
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
	r.Address = wants && !has
	return r, true
}

// isTestEntry reports whether the go command looks for this function by its name.
func isTestEntry(f *load.File, decl *ast.FuncDecl) bool {
	for _, prefix := range []string{"Test", "Benchmark", "Fuzz", "Example"} {
		if rest, ok := strings.CutPrefix(decl.Name.Name, prefix); ok && f.IsTest() && decl.Recv == nil {
			return rest == "" || rest[0] < 'a' || rest[0] > 'z'
		}
	}
	return false
}
