package rewrite

import (
	"fmt"
	"go/types"
	"slices"
	"strings"

	"github.com/dave/jennifer/jen"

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

func free(method string, args ...jen.Code) *jen.Statement {
	return jen.Id("_free").Dot(method).Call(args...)
}

func alloc(method string, args ...jen.Code) *jen.Statement {
	return jen.Id("_alloc").Dot(method).Call(args...)
}

// A tracker writes the body of a function that tells the runtime what a call of
// an allocator does. A realloc is a free and an alloc around one call.
type tracker struct {
	*plan.Op
	names
	inC  bool
	call *jen.Statement
}

// tracked returns the body of a function that tracks call.
func tracked(op *plan.Op, n names, inC bool, call *jen.Statement) []jen.Code {
	t := tracker{op, n, inC, call}
	switch op.Verb {
	case directive.Free:
		return append(t.beginFree(), t.finishFree()...)
	case directive.Realloc:
		return append(t.beginFree(), t.allocate(free("Failed"))...)
	}
	return t.allocate()
}

func (t tracker) allocator() *jen.Statement { return allocatorLiteral(t.Allocator, t.NoLeak, t.inC) }

// run makes the call, and keeps its results.
func (t tracker) run() jen.Code {
	if t.results == nil {
		return t.call
	}
	return jen.List(names{params: t.results}.args()...).Op("=").Add(t.call)
}

func (t tracker) errorResult() *jen.Statement { return jen.Id(t.results[len(t.results)-1]) }

// freeMayFail reports whether the call may keep the block that it is given.
func (t tracker) freeMayFail() bool { return t.Verb == directive.Realloc || t.Builtin && t.Error }

func (t tracker) beginFree() []jen.Code {
	begin := "Free"
	if t.freeMayFail() {
		begin = "Realloc"
	}
	body := []jen.Code{
		jen.Id("_free").Op(":=").Add(t.allocator()).Dot(begin).Call(jen.Id(siteParam), ref(t.Old, t.params)),
		jen.If(jen.Id("_free").Dot("Skip")).Block(jen.Return()),
		jen.Defer().Add(free("Unwound")),
	}
	if t.Guard {
		block := jen.Id(t.params[t.Old.Index])
		body = append(body, jen.Add(block).Op("=").Add(free("Original", block)))
	}
	return body
}

func (t tracker) finishFree() (body []jen.Code) {
	if t.Allocator.Hold {
		body = append(body, jen.If(free("Hold", append([]jen.Code{jen.Func().Params().Block(t.call)}, t.instance()...)...)).Block(jen.Return()))
	}
	body = append(body, t.run())
	if t.freeMayFail() {
		body = append(body, jen.If(t.errorResult().Op("!=").Nil()).Block(free("Failed"), jen.Return()))
	}
	return append(body, free("Done"), jen.Return())
}

// instance returns what tells one value of the allocator's type from another: the
// free's receiver, or if it has none, its arguments but for the block.
func (t tracker) instance() (values []jen.Code) {
	if recv := t.Signature.Recv(); recv != nil && t.Old.Index >= 0 {
		if t.boundMethod != "" {
			return []jen.Code{jen.Id(entry).Dot("ReceiverOf").Call(jen.Id(t.boundMethod), jen.Lit(types.IsInterface(recv.Type())))}
		}
		return []jen.Code{jen.Id(receiverName)}
	}
	for i, name := range t.params {
		if i != t.Old.Index {
			values = append(values, jen.Id(name))
		}
	}
	return values
}

// size returns the size that was asked for, or -1.
func (t tracker) size() *jen.Statement {
	size := jen.Lit(-1)
	for i, param := range t.Size {
		if factor := jen.Id(entry).Dot("Int").Call(jen.Id(t.params[param])); i == 0 {
			size = factor
		} else {
			size.Op("*").Add(factor)
		}
	}
	return size
}

// allocate makes the call and records its block. If the call fails, undo runs.
func (t tracker) allocate(undo ...jen.Code) []jen.Code {
	fail := func(last ...jen.Code) []jen.Code { return slices.Concat(undo, last, []jen.Code{jen.Return()}) }
	body := []jen.Code{jen.Id("_alloc").Op(":=").Add(t.allocator()).Dot("Alloc").Call(jen.Id(siteParam + marks(t.Mark)))}
	switch refused := jen.If(alloc("Refused", t.size())); {
	case t.Builtin:
	case t.Error:
		body = append(body, refused.Block(fail(t.errorResult().Op("=").Id(entry).Dot("ErrRefused"))...))
	case t.inC:
		body = append(body, refused.Block(fail()...))
	}
	body = append(body, t.run())
	if t.Error {
		body = append(body, jen.If(t.errorResult().Op("!=").Nil()).Block(fail()...))
	}
	if t.Verb == directive.Realloc {
		body = append(body, jen.If(jen.Op("!").Add(free("Resized", ref(t.New, t.results), t.size()))).Block(jen.Return()))
	}
	if block := jen.Id(t.results[t.New.Index]); t.Guard {
		return append(body, jen.Add(block).Op("=").Add(alloc("Guarded", block, t.size())), jen.Return())
	}
	return append(body, alloc("Allocated", ref(t.New, t.results), t.size()), jen.Return())
}

// wrapperFor returns the name of the file's function that stands in for the callee
// of c, which it declares if need be. Each file has its own, since any file may be
// missing from a build.
func (r *rewriter) wrapperFor(c *plan.Call, declaration func(name string) *jen.Statement) string {
	key := fmt.Sprint(c.Callee, " ", c.Errno, c.Extents)
	if c.Op != nil {
		key += " " + c.Op.Allocator.Name // the methods of unnamed interfaces share their names
	}
	if r.wrappers[key] == "" {
		r.wrappers[key] = fmt.Sprintf("%scall%d_%s", plan.Reserved, len(r.wrappers)+1, stale.Sum([]byte(r.file.Name()))[8:])
		r.use(entry)
		r.declare(c.Name.Pos(), declaration(r.wrappers[key]))
	}
	return r.wrappers[key]
}

// wrapper returns the name of the function that tracks c.
func (r *rewriter) wrapper(c *plan.Call) string {
	if c.InC {
		return r.wrapperFor(c, func(name string) *jen.Statement { return cWrapper(name, c) })
	}
	r.needGenerics()
	return r.wrapperFor(c, func(name string) *jen.Statement { return goWrapper(name, c) })
}

// tupleWrapper serves C.calloc(g()), where no argument can be added. It returns the
// name of a function that binds a site to the bridge's function.
func (r *rewriter) tupleWrapper(c *plan.Call, target string) string {
	pointer := func() *jen.Statement { return jen.Id(r.use(bridge)).Dot("Pointer") }
	params, args := []jen.Code{}, []jen.Code{jen.Id(siteParam)}
	for i, name := range []string{"_p0", "_p1"} {
		if slices.Contains(c.Bridge.Sizes, i) {
			params, args = append(params, jen.Id(name).Id("C.size_t")), append(args, jen.Id(bridge).Dot("Size").Call(jen.Id(name)))
		} else {
			params, args = append(params, jen.Id(name).Add(pointer())), append(args, jen.Id(name))
		}
	}
	results := []jen.Code{pointer()}
	if c.Errno {
		results = append(results, jen.Error())
	}
	shape := jen.Func().Params(params...).Params(results...)
	return r.wrapperFor(c, func(name string) *jen.Statement {
		return jen.Func().Id(name).Params(jen.Id(siteParam).Id(entry).Dot("Site")).Add(shape).Block(
			jen.Return(jen.Add(shape).Block(jen.Return(jen.Id(bridge).Dot(target).Call(args...)))))
	})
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
	spellings := map[plan.Extent]string{plan.WholeObject: "%s", plan.Pointee: "&*%s", plan.Nothing: "unsafe.Pointer(&*(*C.char)(%s))"}
	var args []jen.Code
	for i, extent := range c.Extents {
		args = append(args, jen.Id(fmt.Sprintf(spellings[extent], s.names.params[i])))
	}
	body := tracked(c.Op, s.names, true, jen.Id("C").Dot(c.Name.Name).Call(args...))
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
	n := names{variadic: op.Signature.Variadic(), boundMethod: "_f"}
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
