package rewrite

import (
	"github.com/dave/jennifer/jen"

	"github.com/dbgheap/dbgheap/generator/internal/buildtag"
	"github.com/dbgheap/dbgheap/generator/internal/plan"
)

// attemptAtRequire matches a field of DBGHEAP that was probably meant as require=1:
// a key that resembles the word, or the word behind a wrong separator. The guard
// cannot refuse every unknown key, since it outlives this version's list of them.
const attemptAtRequire = `(?i)^[^=]*(req|uire|qir)|require\s*=|[\s;:]require$`

// releaseGuard returns what is left of a gate in the release build: it fails the
// tests under DBGHEAP=require=1. It links nothing of ours.
func releaseGuard(pkg *plan.Package, pkgName string) *jen.File {
	f := newFile(pkgName, buildtag.And(buildtag.Not(buildtag.Is(buildtag.Tag)), whereBuilt(pkg.Files)))
	settings := jen.Qual("os", "Getenv").Call(jen.Lit("DBGHEAP"))
	field, on, fail := jen.Id("field"), jen.Id("on"), jen.Id("fail")
	is := func(text string) jen.Code { return field.Clone().Op("==").Lit(text) }
	f.Func().Id("init").Params().Block(
		fail.Clone().Op(":=").Func().Params(jen.Id("why").Id("string")).Block(
			jen.List(jen.Id("_"), jen.Id("_")).Op("=").Qual("os", "Stderr").Dot("WriteString").Call(jen.Lit("dbgheap: ").Op("+").Id("why").Op("+").Lit("\n")),
			jen.Qual("os", "Exit").Call(jen.Lit(1)),
		),
		on.Clone().Op(":=").False(),
		jen.For(jen.List(jen.Id("_"), field).Op(":=").Range().Qual("strings", "Split").Call(settings, jen.Lit(","))).Block(
			field.Clone().Op("=").Qual("strings", "TrimSpace").Call(field),
			jen.If(jen.Add(is("require=0")).Op("||").Add(is("require=1"))).Block(
				on.Clone().Op("=").Add(is("require=1")),
			).Else().If(
				jen.List(jen.Id("meant"), jen.Id("_")).Op(":=").Qual("regexp", "MatchString").Call(jen.Lit(attemptAtRequire), field), jen.Id("meant"),
			).Block(
				fail.Clone().Call(jen.Lit("DBGHEAP: ").Op("+").Qual("strconv", "Quote").Call(field).Op("+").Lit(": want require=1 or require=0, between commas")),
			),
		),
		jen.If(on).Block(fail.Clone().Call(jen.Lit("DBGHEAP=require=1, but the gate is off; build the tests with -tags dbgheap"))),
	).Line()
	f.Comment("Reading DBGHEAP in a test keeps a cached pass from being replayed under require=1.")
	f.Func().Id("TestDbgheapRequire").Params(jen.Op("*").Qual("testing", "T")).Block(jen.Id("_").Op("=").Add(settings))
	return f
}
