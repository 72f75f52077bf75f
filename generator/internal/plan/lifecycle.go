package plan

import (
	"go/ast"
	"go/token"
	"go/types"
	"slices"
	"strings"

	"golang.org/x/tools/go/ast/edge"
	"golang.org/x/tools/go/ast/inspector"

	"github.com/dbgheap/dbgheap/generator/internal/load"
)

// findLifecycle plans the hooks for start-up and exit: main, TestMain, the calls
// that end the program, and package-level Onces.
func findLifecycle(s *scope, gateAll bool, out *messages) {
	tracks := map[*load.Package]bool{}
	for _, pkg := range s.prog.Packages {
		tracks[pkg] = pkg.Path == heapPackage || pkg.Rewritable() && pkg.HasCgo()
	}
	for _, pkg := range s.others {
		tracks[pkg.Package] = true
	}
	for _, pkg := range s.packages {
		tracks[pkg.Package] = tracks[pkg.Package] || slices.ContainsFunc(pkg.Files, (*File).Changes)
	}
	for _, pkg := range s.packages {
		// Twins for these hooks alone are noise in a package that reaches no tracked memory.
		askedFor := s.whole || pkg.Generate != nil || pkg.Gated
		if pkg.hooked = askedFor || slices.ContainsFunc(pkg.Closure(), func(dep *load.Package) bool { return tracks[dep] }); !pkg.hooked {
			continue
		}
		placeGate(s, pkg, out)
		for _, f := range pkg.Files {
			for u, at := range usesIn(f.Info, f.root()) {
				switch b := builtins[u.key]; {
				case b.kind == runsOnce:
					f.addOnce(u, at, b.wrapper)
				case b.kind == endsProgram && (!f.IsTest() || pkg.Gated):
					f.addExit(u)
				}
			}
			f.findEntries(pkg, gateAll)
		}
	}
}

// placeGate chooses the package for a generated TestMain. The name may be taken, in
// the package or in its _test package, by something that the go command does not
// treat as one, such as TestMain(*testing.T).
func placeGate(s *scope, pkg *Package, out *messages) {
	if !pkg.Gated {
		return
	}
	choices := []string{pkg.Name, pkg.Name + "_test"}
	if i := slices.IndexFunc(pkg.Files, func(f *File) bool { return f.IsTest() }); i >= 0 && pkg.IsExternal(pkg.Files[i].File) {
		slices.Reverse(choices)
	}
	var taken token.Position
	for _, f := range pkg.Files {
		isReal := slices.ContainsFunc(f.Syntax.Decls, func(d ast.Decl) bool { return isTestMain(f, d) })
		if !isReal && slices.Contains(topLevelNames(f.Syntax), "TestMain") {
			choices = slices.DeleteFunc(choices, func(name string) bool { return name == f.Syntax.Name.Name })
			taken = s.at(f.Syntax.Package)
		}
	}
	if len(choices) == 0 {
		pkg.Gated = false
		out.skipped.Add(taken, "both packages of this folder use the name TestMain for something else, so their tests get no leak gate; rename one")
		return
	}
	pkg.GatePackage = choices[0]
}

func isTestMain(f *File, d ast.Decl) bool {
	fn, ok := d.(*ast.FuncDecl)
	return ok && f.IsTest() && fn.Recv == nil && fn.Name.Name == "TestMain" && takes(fn, "M")
}

func (f *File) addExit(u use) {
	if u.fn.Signature().Recv() == nil {
		f.Exits = append(f.Exits, Exit{Fun: u.fun, Name: u.name})
	} else if r, ok := receiverOf(f.Types, u); ok {
		f.Exits = append(f.Exits, Exit{u.fun, u.name, &r})
	}
}

// addOnce plans a use of a sync.Once or its kin, if that lives as long as the program.
func (f *File) addOnce(u use, at inspector.Cursor, wrapper string) {
	call, user := enclosingCall(at)
	if call == nil || len(call.Args) != 1 || u.isMethodExpr() {
		return
	}
	_, inFunc := innermost(at, (*ast.BlockStmt)(nil))
	global := !inFunc
	if u.sel != nil {
		global = isGlobal(f.Info, u.fun.(*ast.SelectorExpr).X)
	} else if assign, ok := user.(*ast.AssignStmt); ok && len(assign.Lhs) == 1 {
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

// findEntries finds the functions of f that the runtime or package testing calls.
func (f *File) findEntries(pkg *Package, withTests bool) {
	for at := range f.root().Children() {
		fn, ok := at.Node().(*ast.FuncDecl)
		if !ok || fn.Recv != nil || fn.Body == nil {
			continue
		}
		isTest := strings.HasPrefix(fn.Name.Name, "Test") && isTestEntry(f.File, fn) && takes(fn, "T")
		switch {
		case fn.Name.Name == "main" && pkg.Name == "main" && !pkg.IsExternal(f.File):
			f.Main = fn
		case pkg.Gated && isTestMain(f, fn):
			f.TestMain = &TestMain{Decl: fn}
			if names := fn.Type.Params.List[0].Names; len(names) == 1 && names[0].Name != "_" {
				f.TestMain.Param = names[0].Name
				f.TestMain.ExitsUnseen = exitsUnseen(pkg, f, at, f.Info.Defs[names[0]], 0)
			}
		case isTest && withTests && pkg.Root && pkg.Gated:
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

// exitsUnseen reports whether the function at fn, which is given the testing.M m,
// may end the process in code that is not rewritten. It adds the Runners that it meets.
func exitsUnseen(pkg *Package, f *File, fn inspector.Cursor, m types.Object, depth int) (unseen bool) {
	const maxDepth = 8
	if depth > maxDepth {
		return true
	}
	exits := false
	for u := range callsIn(f.Info, fn) {
		exits, unseen = exits || u.key == "os.Exit", unseen || u.name.Name == "Exit" && u.key != "os.Exit"
	}
	statusComesBack := exits || depth > 0
	for c := range fn.Preorder((*ast.Ident)(nil)) {
		if f.Info.Uses[c.Node().(*ast.Ident)] != m {
			continue
		}
		switch kind, i := c.ParentEdge(); kind {
		case edge.SelectorExpr_X: // m.Run(), whose result says who exits
			_, user := enclosingCall(c.Parent())
			_, discarded := user.(*ast.ExprStmt)
			unseen = unseen || !discarded && !statusComesBack
		case edge.CallExpr_Args:
			call := c.Parent().Node().(*ast.CallExpr)
			u, _ := callee(f.Info, call)
			discarded := c.Parent().ParentEdgeKind() == edge.ExprStmt_X
			switch file, decl := pkg.declOf(u.fn); {
			case u.key == load.Runtime+"/leakgate.Main":
			case file != nil && i < u.fn.Signature().Params().Len():
				unseen = exitsUnseen(pkg, file, decl, u.fn.Signature().Params().At(i), depth+1) || unseen
			case !discarded && statusComesBack:
			case isRunner(f.Info.TypeOf(call.Fun), i):
				if !slices.Contains(f.Runners, call.Args[i]) {
					f.Runners = append(f.Runners, call.Args[i])
				}
			default:
				unseen = true
			}
		default:
			unseen = true
		}
	}
	return unseen
}

// isRunner reports whether parameter i of a function is an interface that asks only for Run.
func isRunner(fn types.Type, i int) bool {
	sig, ok := underlying(fn).(*types.Signature)
	if !ok || i >= sig.Params().Len() {
		return false
	}
	iface, ok := sig.Params().At(i).Type().Underlying().(*types.Interface)
	return ok && iface.NumMethods() == 1 && iface.Method(0).Name() == "Run"
}

// declOf finds the body of fn, if it is in pkg.
func (pkg *Package) declOf(fn *types.Func) (*File, inspector.Cursor) {
	for _, f := range pkg.Files {
		for at := range f.root().Children() {
			if decl, ok := at.Node().(*ast.FuncDecl); ok && fn != nil && decl.Body != nil && definedFunc(f.File, decl) == fn {
				return f, at
			}
		}
	}
	return nil, inspector.Cursor{}
}
