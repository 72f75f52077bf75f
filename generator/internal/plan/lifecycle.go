package plan

import (
	"go/ast"
	"go/types"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/load"
)

// findLifecycle plans the hooks for start-up and exit: main, TestMain, the calls
// that end the program, and package-level Onces.
func (p *planner) findLifecycle() {
	tracks := map[*load.Package]bool{}
	for _, pkg := range p.prog.Packages {
		tracks[pkg] = pkg.Path == heapPackage || pkg.Rewritable() && pkg.HasCgo()
	}
	for _, pkg := range slices.Concat(p.Packages, p.others) {
		tracks[pkg.Package] = tracks[pkg.Package] || p.planned[pkg.Package] == nil || slices.ContainsFunc(pkg.Files, (*File).Changes)
	}
	for _, pkg := range p.Packages {
		// Twins for these hooks alone are noise in a package that reaches no tracked memory.
		wanted := p.Whole || pkg.Generate != nil || pkg.Gated || slices.ContainsFunc(pkg.Closure(), func(dep *load.Package) bool { return tracks[dep] })
		if !wanted {
			continue
		}
		for _, f := range pkg.Files {
			uses(f, func(u use, stack []ast.Node) {
				f.findOnce(u, stack)
				if !f.IsTest() || pkg.Gated {
					f.findExit(u)
				}
			})
			f.findEntries(pkg, p.GateAll)
		}
		pkg.Names = append(pkg.Names, "sync.Once", "sync.OnceFunc", "sync.OnceValue", "sync.OnceValues")
	}
}

func (f *File) findExit(u use) {
	switch u.key {
	case "os.Exit", "log.Fatal", "log.Fatalf", "log.Fatalln":
		f.Exits = append(f.Exits, Exit{Fun: u.fun, Name: u.name})
	case "log.Logger.Fatal", "log.Logger.Fatalf", "log.Logger.Fatalln":
		if r, ok := receiverOf(f.Types, u); ok {
			f.Exits = append(f.Exits, Exit{u.fun, u.name, &r})
		}
	}
}

var onceWrappers = map[string]string{"sync.Once.Do": "Once", "sync.OnceFunc": "Once", "sync.OnceValue": "OnceValue", "sync.OnceValues": "OnceValues"}

func (f *File) findOnce(u use, stack []ast.Node) {
	wrapper := onceWrappers[u.key]
	if wrapper == "" || u.isMethodExpr() {
		return
	}
	call, parent := enclosingCall(u.fun, stack)
	if call == nil || len(call.Args) != 1 {
		return
	}
	global := !slices.ContainsFunc(stack, func(n ast.Node) bool {
		_, inFunc := n.(*ast.BlockStmt)
		return inFunc
	})
	if u.sel != nil {
		global = isGlobal(f.Info, u.fun.(*ast.SelectorExpr).X)
	} else if assign, ok := parent.(*ast.AssignStmt); ok && len(assign.Lhs) == 1 {
		global = isGlobal(f.Info, assign.Lhs[0])
	}
	if global {
		f.Onces = append(f.Onces, Once{call.Args[0], wrapper})
	}
}

// isGlobal reports whether e is a package-level variable, or a part of one.
func isGlobal(info *types.Info, e ast.Expr) bool {
	if v, ok := rootObject(info, e).(*types.Var); !ok || !v.IsField() {
		return ok && v.Kind() == types.PackageVar
	}
	for n := range ast.Preorder(e) {
		if sel, ok := n.(*ast.SelectorExpr); ok {
			return isGlobal(info, sel.X)
		}
	}
	return false
}

func (f *File) findEntries(pkg *Package, withTests bool) {
	for _, d := range f.Syntax.Decls {
		fn, ok := d.(*ast.FuncDecl)
		switch {
		case !ok || fn.Recv != nil || fn.Body == nil:
		case fn.Name.Name == "main" && pkg.Name == "main" && !pkg.IsExternal(f.File):
			f.Main = fn
		case fn.Name.Name == "TestMain" && f.IsTest() && pkg.Gated && takes(fn, "M"):
			f.TestMain = &TestMain{Decl: fn}
			if names := fn.Type.Params.List[0].Names; len(names) == 1 && names[0].Name != "_" {
				f.TestMain.Param = names[0].Name
				f.TestMain.ExitsUnseen = exitsUnseen(pkg, f, fn, f.Info.Defs[names[0]], 0)
			}
		case withTests && pkg.Root && strings.HasPrefix(fn.Name.Name, "Test") && isTestEntry(f.File, fn) && takes(fn, "T"):
			f.Tests = append(f.Tests, fn)
		}
	}
}

// takes reports whether fn takes a pointer to the named type of package testing,
// judging by the text as the go command does.
func takes(fn *ast.FuncDecl, name string) bool {
	if fn.Type.Params.NumFields() != 1 {
		return false
	}
	text := types.ExprString(fn.Type.Params.List[0].Type)
	return text == "*"+name || strings.HasSuffix(text, "."+name)
}

// exitsUnseen reports whether fn, which is given the testing.M m, may end the
// process in code that is not rewritten.
func exitsUnseen(pkg *Package, f *File, fn *ast.FuncDecl, m types.Object, depth int) (unseen bool) {
	if depth > 8 {
		return true
	}
	exits := false
	for u := range callsIn(f.Info, fn.Body) {
		exits, unseen = exits || u.key == "os.Exit", unseen || u.name.Name == "Exit" && u.key != "os.Exit"
	}
	ast.PreorderStack(fn.Body, nil, func(n ast.Node, stack []ast.Node) bool {
		if id, ok := n.(*ast.Ident); !ok || f.Info.Uses[id] != m {
			return true
		}
		switch parent := stack[len(stack)-1].(type) {
		case *ast.SelectorExpr: // m.Run(), whose result says who exits
			_, user := enclosingCall(parent, stack[:len(stack)-1])
			_, discarded := user.(*ast.ExprStmt)
			unseen = unseen || !discarded && !exits && depth == 0
		case *ast.CallExpr:
			u, _ := callee(f.Info, parent)
			_, discarded := stack[len(stack)-2].(*ast.ExprStmt)
			file, decl := pkg.declOf(u.fn)
			switch i := slices.Index(parent.Args, n.(ast.Expr)); {
			case u.key == load.Runtime+"/leakgate.Main":
			case decl != nil && i >= 0 && i < u.fn.Signature().Params().Len():
				unseen = unseen || exitsUnseen(pkg, file, decl, u.fn.Signature().Params().At(i), depth+1)
			case !discarded && (exits || depth > 0): // the status comes back here
			case isRunner(f.Info.TypeOf(parent.Fun), i):
				if !slices.Contains(f.Runners, parent.Args[i]) {
					f.Runners = append(f.Runners, parent.Args[i])
				}
			default:
				unseen = true
			}
		default:
			unseen = true
		}
		return true
	})
	return unseen
}

// isRunner reports whether parameter i of a function is an interface that asks only for Run.
func isRunner(fn types.Type, i int) bool {
	sig, ok := underlying(fn).(*types.Signature)
	if !ok || i < 0 || i >= sig.Params().Len() {
		return false
	}
	iface, ok := sig.Params().At(i).Type().Underlying().(*types.Interface)
	return ok && iface.NumMethods() == 1 && iface.Method(0).Name() == "Run"
}

func (pkg *Package) declOf(fn *types.Func) (*File, *ast.FuncDecl) {
	for _, f := range pkg.Files {
		for _, d := range f.Syntax.Decls {
			if decl, ok := d.(*ast.FuncDecl); ok && fn != nil && decl.Body != nil && definedFunc(f.File, decl) == fn {
				return f, decl
			}
		}
	}
	return nil, nil
}
