package rewrite

import (
	"fmt"
	"go/types"
	"strings"

	"github.com/dave/jennifer/jen"

	"github.com/dbgheap/dbgheap/generator/internal/buildtag"
	"github.com/dbgheap/dbgheap/generator/internal/directive"
	"github.com/dbgheap/dbgheap/generator/internal/plan"
	"github.com/dbgheap/dbgheap/runtime/stale"
)

func allocatorLiteral(a *plan.Allocator, noLeak, inC bool) *jen.Statement {
	fields := []jen.Code{jen.Id("Name").Op(":").Lit(a.Name)}
	if a.Family != "" {
		fields = append(fields, jen.Id("Family").Op(":").Lit(a.Family))
	}
	var options []string
	for _, option := range []struct {
		name string
		on   bool
	}{
		{"NoLeak", noLeak}, {"Hold", a.Hold}, {"Guard", a.Guard}, {"InC", inC},
		{"AllocUnseen", a.AllocUnseen}, {"FreeUnseen", a.FreeUnseen}, {"FreedByCFree", a.FreedByCFree},
	} {
		if option.on {
			options = append(options, entry+"."+option.name)
		}
	}
	if options != nil {
		fields = append(fields, jen.Id("Options").Op(":").Id(strings.Join(options, " | ")))
	}
	return jen.Id(entry).Dot("Allocator").Values(fields...)
}

func ref(o plan.Operand, names []string) *jen.Statement {
	value := jen.Id(receiverName)
	if o.Index >= 0 {
		value = jen.Id(names[o.Index])
	}
	if o.Form == plan.Field {
		return jen.Id(entry).Dot("Field").Call(value, jen.Lit(o.Field))
	}
	return jen.Id(entry).Dot(map[plan.Form]string{plan.Any: "Any", plan.Bytes: "Bytes", plan.Raw: "Raw"}[o.Form]).Call(value)
}

// tracked returns the body of a function that keeps the books around call.
func tracked(op *plan.Op, n names, inC bool, call *jen.Statement) (body []jen.Code) {
	add := func(code ...jen.Code) { body = append(body, code...) }
	allocator := func() *jen.Statement { return allocatorLiteral(op.Allocator, op.NoLeak, inC) }
	free := func(method string, args ...jen.Code) *jen.Statement { return jen.Id("_free").Dot(method).Call(args...) }
	alloc := func(method string, args ...jen.Code) *jen.Statement {
		return jen.Id("_alloc").Dot(method).Call(args...)
	}
	run := call
	if n.results != nil {
		run = jen.List(names{params: n.results}.args()...).Op("=").Add(call)
	}

	var undo []jen.Code
	if op.Verb != directive.Alloc {
		begin := map[directive.Verb]string{directive.Free: "Free", directive.Realloc: "Realloc"}[op.Verb]
		add(jen.Id("_free").Op(":=").Add(allocator()).Dot(begin).Call(jen.Id(siteParam), ref(op.Old, n.params)),
			jen.If(jen.Id("_free").Dot("Skip")).Block(jen.Return()))
		if op.Guard {
			block := jen.Id(n.params[op.Old.Index])
			add(jen.Add(block).Op("=").Add(free("Original", block)))
		}
		undo = []jen.Code{free("Failed")}
	}
	if op.Verb == directive.Free {
		if op.Allocator.Hold {
			add(jen.If(free("Hold", jen.Func().Params().Block(call))).Block(jen.Return()))
		}
		return append(body, run, free("Done"), jen.Return())
	}

	size := jen.Lit(-1)
	for i, param := range op.Size {
		if factor := jen.Id(entry).Dot("Int").Call(jen.Id(n.params[param])); i == 0 {
			size = factor
		} else {
			size.Op("*").Add(factor)
		}
	}
	add(jen.Id("_alloc").Op(":=").Add(allocator()).Dot("Alloc").Call(jen.Id(siteParam + marks(op.Mark))))
	switch {
	case op.Error:
		err := jen.Id(n.results[len(n.results)-1])
		add(jen.If(alloc("Refused", size)).Block(append(undo, jen.Add(err).Op("=").Id(entry).Dot("ErrRefused"), jen.Return())...), run,
			jen.If(jen.Add(err).Op("!=").Nil()).Block(append(undo, jen.Return())...))
	case inC:
		add(jen.If(alloc("Refused", size)).Block(append(undo, jen.Return())...), run)
	default:
		add(run)
	}
	if op.Verb == directive.Realloc {
		add(jen.If(jen.Op("!").Add(free("Resized", ref(op.New, n.results), size))).Block(jen.Return()))
	}
	if block := jen.Id(n.results[op.New.Index]); op.Guard {
		return append(body, jen.Add(block).Op("=").Add(alloc("Guarded", block, size)), jen.Return())
	}
	return append(body, alloc("Allocated", ref(op.New, n.results), size), jen.Return())
}

// wrapper returns the name of the function that tracks c, declaring it if need be.
// Each file has its own, since any file may be missing from a build.
func (r *rewriter) wrapper(c *plan.Call) string {
	key := fmt.Sprint(c.Op.Allocator.Name, " ", c.Name.Name, " ", c.Errno)
	if name, ok := r.wrappers[key]; ok {
		return name
	}
	name := fmt.Sprintf("%scall%d_%s", plan.Reserved, len(r.wrappers)+1, stale.Sum([]byte(r.file.Name()))[8:])
	r.wrappers[key] = name
	r.use(entry)
	if c.InC {
		r.declare(c.Name.Pos(), cWrapper(name, c))
		return name
	}
	if r.pkg.LanguageBefore("go1.21") {
		// For type inference. No program means anything else in 1.21 than before it.
		r.Constraint = buildtag.And(r.Constraint, buildtag.Is("go1.21"))
	}
	r.declare(c.Name.Pos(), goWrapper(name, c))
	return name
}

// cWrapper declares a function that is called in place of a C function.
func cWrapper(name string, c *plan.Call) *jen.Statement {
	spell := strings.NewReplacer("_Ctype_", "C.", "unsafe.", entry+".")
	list := func(vars *types.Tuple, prefix string) (names []string, code []jen.Code) {
		for v := range vars.Variables() {
			text := spell.Replace(types.TypeString(v.Type(), func(p *types.Package) string {
				if p.Path() == "unsafe" {
					return p.Name()
				}
				return ""
			}))
			if text == "C.void" {
				text = "[0]byte"
			}
			names = append(names, fmt.Sprint(prefix, len(names)))
			code = append(code, jen.Id(names[len(names)-1]).Id(text))
		}
		return names, code
	}
	var s signature
	s.names.params, s.params = list(c.Op.Signature.Params(), "_p")
	if void := c.Op.Signature.Results().At(0).Type().String(); c.Errno || !strings.HasSuffix(void, "._Ctype_void") {
		s.names.results, s.results = list(c.Op.Signature.Results(), "_r")
	}
	if c.Errno {
		s.names.results, s.results = append(s.names.results, "_errno"), append(s.results, jen.Id("_errno").Error())
	}
	body := tracked(c.Op, s.names, true, jen.Id("C").Dot(c.Name.Name).Call(s.args()...))
	return s.declare(name, jen.Id(siteParam).Id(entry).Dot("Site")).Block(body...)
}

// goWrapper declares a function that turns a function, or a receiver that is to be
// freed, into a tracked function. It is generic because the types in the
// signature may have no name in this file.
func goWrapper(name string, c *plan.Call) *jen.Statement {
	op := c.Op
	var typeParams []jen.Code
	list := func(vars *types.Tuple, prefix string, block plan.Operand) (names []string, fields []jen.Code) {
		for i := range vars.Len() {
			name, t := fmt.Sprint(prefix, i), vars.At(i).Type()
			typeName, constraint := strings.ToUpper(name), jen.Interface()
			if basic, ok := t.Underlying().(*types.Basic); ok && basic.Info()&types.IsInteger != 0 {
				constraint = jen.Op("~").Id(basic.Name())
			} else if block.Form == plan.Bytes && block.Index == i {
				constraint = jen.Op("~").Index().Byte()
			}
			field := jen.Id(name)
			switch last := i == vars.Len()-1; {
			case last && vars == op.Signature.Results() && op.Error:
				names, fields = append(names, name), append(fields, field.Error())
				continue
			case last && vars == op.Signature.Params() && op.Signature.Variadic():
				field, constraint = field.Op("..."), jen.Interface()
			}
			names, fields = append(names, name), append(fields, field.Id(typeName))
			typeParams = append(typeParams, jen.Id(typeName).Add(constraint))
		}
		return names, fields
	}
	n := names{variadic: op.Signature.Variadic()}
	var params, results []jen.Code
	n.params, params = list(op.Signature.Params(), "_p", op.Old)
	n.results, results = list(op.Signature.Results(), "_r", op.New)
	shape := jen.Params(params...)
	if results != nil {
		shape.Params(results...)
	}

	subject, target := jen.Id("_f").Func().Add(shape), jen.Id("_f")
	if op.Old.Index < 0 {
		typeParams = append(typeParams, jen.Id("_T").Interface(jen.Id(c.Name.Name).Add(shape)))
		subject, target = jen.Id(receiverName).Id("_T"), jen.Id(receiverName).Dot(c.Name.Name)
	}
	return jen.Func().Id(name).Types(typeParams...).Params(jen.Id(siteParam).Id(entry).Dot("Site"), subject).Func().Add(shape).Block(
		jen.Return(jen.Func().Add(shape).Block(tracked(op, n, false, target.Call(n.args()...))...)))
}
