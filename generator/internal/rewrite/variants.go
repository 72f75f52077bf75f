package rewrite

import (
	"cmp"
	"fmt"
	"go/ast"
	"go/token"
	"slices"
	"strings"

	"github.com/dave/jennifer/jen"

	"github.com/dbgheap/dbgheap/generator/internal/plan"
)

// A helper's own text becomes its variant. Its name goes to a new function, for
// the callers that pass no site:
//
//	func f_dbg(_dbgsite Site, n int) T { ...the body... }
//	func f(n int) T { return f_dbg(Caller(), n) }
//
// An allocator's text becomes f_dbgbody, and f_dbg keeps the books around it.

// rename turns the declaration into the one that takes a site.
func (r *rewriter) rename(fn *plan.Func) {
	if fn.Variant == "" {
		return
	}
	d := fn.Decl
	r.swap(d.Name, bodyName(fn))
	param := siteParam + " " + r.use(entry) + ".Site"
	if params := d.Type.Params; len(params.List) > 0 && params.List[0].Pos() == params.Opening+1 {
		param += ", "
	} else if len(params.List) > 0 {
		param += ","
	}
	r.open(r.offset(d.Type.Params.Opening)+1, param)
	for _, field := range d.Type.Params.List {
		if field.Names == nil {
			r.open(r.offset(field.Pos()), "_ ")
		}
	}
}

func bodyName(fn *plan.Func) string {
	if fn.Op != nil {
		return fn.Decl.Name.Name + plan.BodySuffix
	}
	return fn.Variant
}

// A signature is that of a declaration, with a name for everything.
type signature struct {
	recv, typeParams, typeArgs, params, results []jen.Code
	names
}

// names are those of the parameters and results of a generated function.
type names struct {
	params, results []string
	variadic        bool
	boundMethod     string // in a wrapper, the parameter that holds the function; there is no receiver to name
}

const receiverName = "_r"

func (n names) args(first ...jen.Code) []jen.Code {
	for i, name := range n.params {
		if n.variadic && i == len(n.params)-1 {
			name += "..."
		}
		first = append(first, jen.Id(name))
	}
	return first
}

func (r *rewriter) signature(d *ast.FuncDecl) (s signature) {
	list := func(fields *ast.FieldList, prefix string) (names []string, code []jen.Code) {
		for _, field := range cmp.Or(fields, new(ast.FieldList)).List {
			for i := range max(len(field.Names), 1) {
				name := fmt.Sprint(prefix, len(names))
				if fields == d.Type.TypeParams && field.Names[i].Name != "_" {
					name = field.Names[i].Name
				}
				names, code = append(names, name), append(code, jen.Id(name).Id(r.text(field.Type)))
			}
		}
		return names, code
	}
	if d.Recv != nil {
		s.recv = []jen.Code{jen.Id(receiverName).Id(r.text(d.Recv.List[0].Type))}
	}
	var typeNames []string
	typeNames, s.typeParams = list(d.Type.TypeParams, "_T")
	s.typeArgs = names{params: typeNames}.args()
	s.names.params, s.params = list(d.Type.Params, "_p")
	s.names.results, s.results = list(d.Type.Results, "_r")
	if params := d.Type.Params.List; len(params) > 0 {
		_, s.variadic = params[len(params)-1].Type.(*ast.Ellipsis)
	}
	return s
}

func (s signature) declare(name string, first ...jen.Code) *jen.Statement {
	decl := jen.Func()
	if s.recv != nil {
		decl.Params(s.recv...)
	}
	decl.Id(name).Types(s.typeParams...).Params(append(first, s.params...)...)
	if s.results != nil {
		decl.Params(s.results...)
	}
	return decl
}

func (s signature) call(name string, site jen.Code) *jen.Statement {
	if s.recv != nil {
		name = receiverName + "." + name
	}
	return jen.Id(name).Types(s.typeArgs...).Call(s.args(site)...)
}

// forward adds the functions that stand in front of a renamed one.
func (r *rewriter) forward(fn *plan.Func) {
	if fn.Variant == "" {
		return
	}
	d, s := fn.Decl, r.signature(fn.Decl)
	if fn.Op != nil {
		body := tracked(fn.Op, s.names, false, s.call(bodyName(fn), jen.Id(siteParam)))
		r.declare(d.Pos(), s.declare(fn.Variant, jen.Id(siteParam).Id(entry).Dot("Site")).Block(body...))
	}
	pragmas := r.movePragmas(d)
	if fn.OwnFrame {
		r.copyFunc(fn, pragmas)
		return
	}
	call := s.call(fn.Variant, jen.Id(entry).Dot("Caller").Call())
	if s.results != nil {
		call = jen.Return(call)
	}
	r.declare(d.Pos(), s.declare(d.Name.Name).Block(call), pragmas...)
}

// movePragmas returns the directives that belong with the function's name, and
// disarms those that may be in one place only.
func (r *rewriter) movePragmas(d *ast.FuncDecl) (pragmas []string) {
	for _, c := range cmp.Or(d.Doc, new(ast.CommentGroup)).List {
		switch verb, _, _ := strings.Cut(c.Text, " "); verb {
		case "//export", "//go:wasmexport":
			r.open(r.offset(c.Pos())+len("//"), " ")
			fallthrough
		case "//go:uintptrescapes", "//go:norace", "//go:nocheckptr", "//go:noinline":
			pragmas = append(pragmas, c.Text)
		}
	}
	return pragmas
}

// copyFunc gives the name to a second copy of the body.
func (r *rewriter) copyFunc(fn *plan.Func, pragmas []string) {
	d := fn.Decl
	brace := r.offset(d.Body.Lbrace) + 1
	text := r.lineDirective(r.position(d.Pos())) + string(r.src[r.offset(d.Pos()):brace])
	if slices.ContainsFunc(r.file.Calls, func(c *plan.Call) bool { return c.In == fn }) {
		text += fmt.Sprintf(" %s := %s.Caller(); /*line %s*/", siteParam, entry, r.position(d.Body.Lbrace+1))
	}
	r.tail = append(r.tail, strings.Join(append(pragmas, text), r.eol)+r.render(brace, r.offset(d.Body.Rbrace)+1))
}

// declare adds a declaration, all of whose lines the compiler puts at pos.
func (r *rewriter) declare(pos token.Pos, decl *jen.Statement, pragmas ...string) {
	var rendered strings.Builder
	r.err = cmp.Or(r.err, decl.Render(&rendered))
	p := r.position(pos)
	p.Column = 1
	text, inRawString := "", false
	for line := range strings.SplitSeq(strings.TrimSpace(rendered.String()), "\n") {
		if !inRawString {
			text += r.lineDirective(p)
		}
		text += line + r.eol
		inRawString = inRawString != (strings.Count(line, "`")%2 == 1)
	}
	r.tail = append(r.tail, strings.Join(append(pragmas, strings.TrimSuffix(text, r.eol)), r.eol))
}
