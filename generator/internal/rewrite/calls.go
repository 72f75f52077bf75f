package rewrite

import (
	"fmt"
	"go/ast"
	"go/token"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/plan"
)

// where returns the file and line of a name, as the arguments of a call.
func (r *rewriter) where(name *ast.Ident) string {
	return fmt.Sprintf("(%q, %d)", siteFile(r.pkg, r.file), r.fset.PositionFor(name.Pos(), false).Line+r.Shift)
}

// site returns the expression for the site of a call.
func (r *rewriter) site(c *plan.Call) string {
	where := r.where(c.Name)
	var mark plan.Mark
	if c.In != nil {
		mark = c.In.Mark
	}
	mark.Ignore = mark.Ignore || c.Ignore
	if c.In != nil && c.In.Variant != "" {
		return siteParam + ".In" + where + marks(mark)
	}
	return r.use(entry) + ".At" + where + marks(mark)
}

func marks(m plan.Mark) string {
	switch {
	case m.Ignore:
		return ".Ignore()"
	case m.HasClient:
		return fmt.Sprintf(".Client(%d)", m.Client)
	}
	return ""
}

// calls edits the calls and the checks, from the outside in.
func (r *rewriter) calls() {
	checks := r.file.Checks
	for _, c := range r.file.Calls {
		for ; len(checks) > 0 && checks[0].Name.Pos() < c.Fun.Pos(); checks = checks[1:] {
			r.check(checks[0])
		}
		r.call(c)
	}
	for _, c := range checks {
		r.check(c)
	}
}

func (r *rewriter) call(c *plan.Call) {
	switch c.Kind {
	case plan.CCall:
		r.cCall(c)
	case plan.HeapCall:
		r.keep("var _ = " + r.qualifier(c.Fun) + "Enabled") // the import has to stay in use
		r.requalify(c.Fun, entry)
		r.passSite(c)
	case plan.VariantCall:
		r.swap(c.Name, c.Variant)
		r.passSite(c)
	case plan.WrappedCall:
		r.wrappedCall(c)
	case plan.PoolCall:
		r.wrapReceiver(c.Fun, c.Receiver, fmt.Sprintf("%s.PoolWith(%s, %s, ", r.use(entry), r.site(c), poolSpec(c.Pool)))
	}
}

func poolSpec(p plan.Pool) string {
	var fields []string
	if p.Name != "" {
		fields = append(fields, fmt.Sprintf("Name: %q", p.Name))
	}
	if p.Leaks {
		fields = append(fields, "Leaks: true")
	}
	if p.Hold {
		fields = append(fields, "Hold: true")
	}
	if p.Owned != nil {
		fields = append(fields, fmt.Sprintf("Owned: %q", strings.Join(p.Owned, ",")))
	}
	return entry + ".PoolSpec{" + strings.Join(fields, ", ") + "}"
}

// qualifier returns the "pkg." of a name, or "" under a dot import.
func (r *rewriter) qualifier(fun ast.Expr) string {
	if sel, ok := fun.(*ast.SelectorExpr); ok {
		return r.text(sel.X) + "."
	}
	return ""
}

// requalify makes a name refer to the same name in a generated import.
func (r *rewriter) requalify(fun ast.Expr, pkg string) {
	if sel, ok := fun.(*ast.SelectorExpr); ok {
		r.swap(sel.X, r.use(pkg))
	} else {
		r.open(r.offset(fun.Pos()), r.use(pkg)+".")
	}
}

// passSite makes the site the first argument, after any receiver.
func (r *rewriter) passSite(c *plan.Call) {
	switch args := c.Expr.Args; {
	case c.MethodExpr:
		r.close(r.offset(args[0].End()), ", "+r.site(c))
	case len(args) == 0:
		r.open(r.offset(c.Expr.Lparen)+1, r.site(c))
	case args[0].Pos() == c.Expr.Lparen+1:
		r.open(r.offset(c.Expr.Lparen)+1, r.site(c)+", ")
	default:
		r.open(r.offset(c.Expr.Lparen)+1, r.site(c)+",")
	}
}

func (r *rewriter) wrap(e ast.Expr, before, after string) {
	r.open(r.offset(e.Pos()), before)
	r.close(r.offset(e.End()), after)
}

// wrapReceiver makes the receiver of a method the last argument of a call that starts with head.
func (r *rewriter) wrapReceiver(fun ast.Expr, recv plan.Receiver, head string) {
	if recv.Address {
		head += "&"
	} else if recv.Deref {
		head += "*"
	}
	r.wrap(fun.(*ast.SelectorExpr).X, head, recv.Path+")")
}

// cCall sends a call of the C library to the bridge.
func (r *rewriter) cCall(c *plan.Call) {
	if r.file.Imports("C") {
		// Users' code can name what cgo declares only for a function that is called,
		// such as _Cfunc_free or runtime_throw.
		r.keep("func _() { " + c.Callee + "(" + c.Bridge.Idle + ") }")
	}
	name := c.Bridge.Func
	if c.Errno {
		name += "Errno"
	}
	if c.Tuple {
		r.swap(c.Fun, r.tupleWrapper(c, name)+"("+r.site(c)+")"+r.lineJump(c.Fun.Pos(), c.Fun.End()))
		return
	}
	if c.Bridge.Result != "" && !c.Discarded {
		r.wrap(c.Expr, "("+c.Bridge.Result+")(", ")")
	}
	r.requalify(c.Fun, bridge)
	r.swap(c.Name, name)
	r.passSite(c)
	for _, i := range c.Bridge.Sizes {
		if i < len(c.Expr.Args) { // a file for another build may not compile
			r.wrap(c.Expr.Args[i], bridge+".Size(", ")")
		}
	}
}

func (r *rewriter) wrappedCall(c *plan.Call) {
	wrapper := r.wrapper(c)
	switch sel, _ := c.Fun.(*ast.SelectorExpr); {
	case c.InC:
		r.swap(c.Fun, wrapper+r.lineJump(c.Fun.Pos(), c.Fun.End()))
		r.passSite(c)
	case c.Op.Old.Index < 0:
		r.wrapReceiver(c.Fun, c.Receiver, wrapper+"("+r.site(c)+", ")
		r.replace(r.offset(sel.X.End()), r.offset(sel.End()), r.lineJump(sel.X.End(), sel.End()))
	default:
		r.wrap(c.Fun, wrapper+"("+r.site(c)+", ", ")")
	}
}

// lineJump makes up for the line ends in text that is being removed.
func (r *rewriter) lineJump(from, to token.Pos) string {
	if r.position(from).Line == r.position(to).Line {
		return ""
	}
	return "/*line " + r.position(to).String() + "*/"
}

// lifecycle adds the hooks for start-up and exit.
func (r *rewriter) lifecycle() {
	f := r.file
	if f.Main != nil {
		r.startWith(f.Main.Body, fmt.Sprintf("defer %s.Main(%t)()", r.use(entry), r.LeakCheck))
	}
	if m := f.TestMain; m != nil && m.Param != "" {
		r.startWith(m.Decl.Body, fmt.Sprintf("defer %s.Gate(%s, %t)()", r.use(testEntry), m.Param, m.ExitsUnseen))
	}
	for _, test := range f.Tests {
		param, name := test.Type.Params.List[0], plan.Reserved+"testing"
		switch {
		case param.Names == nil:
			r.open(r.offset(param.Pos()), name+" ")
		case param.Names[0].Name == "_":
			r.swap(param.Names[0], name)
		default:
			name = param.Names[0].Name
		}
		r.startWith(test.Body, fmt.Sprintf("%s.Begin(%s)", r.use(testEntry), name))
		r.keep("var _ = " + testEntry + ".TestsCallBegin()")
	}
	for _, m := range f.Runners {
		r.wrap(m, r.use(testEntry)+".Runner(", ")")
	}
	for _, once := range f.Onces {
		r.wrap(once.Arg, r.use(entry)+"."+once.Wrapper+"(", ")")
	}
	for _, exit := range f.Exits {
		if exit.Receiver != nil {
			r.wrapReceiver(exit.Fun, *exit.Receiver, r.use(entry)+".Logger(")
			continue
		}
		r.keep("var _ = " + r.qualifier(exit.Fun) + exit.Name.Name) // the import has to stay in use
		r.requalify(exit.Fun, entry)
	}
}
