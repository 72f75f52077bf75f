package rewrite

import (
	"bytes"
	"go/build/constraint"
	"go/token"
	"maps"
	"slices"
	"strings"

	"github.com/dave/jennifer/jen"

	"github.com/dbgheap/dbgheap/generator/internal/buildtag"
	"github.com/dbgheap/dbgheap/generator/internal/load"
	"github.com/dbgheap/dbgheap/generator/internal/plan"
	"github.com/dbgheap/dbgheap/runtime/stale"
)

// The files that are written from scratch. Their names sort first, so that they
// are initialised first.
const (
	supportName     = "00_dbgheap.dbg.go"
	testSupportName = "00_dbgheap_only.dbg_test.go"
	gateName        = "00_dbgheap_gate.dbg_test.go"
	requireName     = "00_dbgheap_release.dbg_test.go"
)

// Twins describes the twins of a package, for its support files.
type Twins struct {
	stale.Sources
	Shift map[*plan.File]int // as in Form
}

// Support returns, by name, the files that a package needs besides its rewritten
// ones. For an overlay, twins is nil.
func Support(fset *token.FileSet, pkg *plan.Package, twins *Twins) (map[string][]byte, error) {
	files := map[string]*jen.File{}
	testPackage, hasTests, hasCode := pkg.Name, false, false
	for _, f := range slices.Backward(pkg.Files) {
		if hasCode = hasCode || !f.IsTest(); f.IsTest() {
			testPackage, hasTests = f.Syntax.Name.Name, true
		}
	}
	if hasCode {
		files[supportName] = registration(fset, pkg, pkg.Name, twins)
	} else {
		files[testSupportName] = registration(fset, pkg, testPackage, twins)
	}
	if pkg.Gated && (hasTests || twins != nil) {
		if f := gate(pkg, testPackage); f != nil {
			files[gateName] = f
		}
		if twins != nil {
			files[requireName] = require(pkg, testPackage)
		}
	}
	for _, l := range linksOf(pkg, twins != nil) {
		name, f := l.file(pkg, testPackage)
		files[name] = f
	}

	texts := map[string][]byte{}
	for name, f := range files {
		var text bytes.Buffer
		if err := f.Render(&text); err != nil {
			return nil, err
		}
		texts[name] = text.Bytes()
	}
	return texts, nil
}

// whereBuilt returns the builds in which pkg has any file, or nil for all. A support
// file must not make the package exist elsewhere.
func whereBuilt(pkg *plan.Package) (some constraint.Expr) {
	seen := map[string]bool{}
	for _, f := range pkg.Files {
		x := buildtag.And(buildtag.OfName(f.Name()), buildtag.Of(f.Unexcluded()))
		if f.Imports("C") {
			x = buildtag.And(x, buildtag.Is("cgo"))
		}
		switch {
		case x == nil || constraint.GoVersion(x) != "": // that term would set the language
			return nil
		case seen[x.String()]:
		case some == nil:
			some = x
		default:
			some = &constraint.OrExpr{X: some, Y: x}
		}
		seen[x.String()] = true
	}
	return some
}

func newFile(pkgName string, when constraint.Expr) *jen.File {
	f := jen.NewFile(pkgName)
	f.HeaderComment(stale.Header + "\n\n//go:build " + when.String())
	for name, path := range importPaths {
		f.ImportAlias(path, name)
	}
	for _, path := range []string{"embed", "os", "regexp", "testing", load.Runtime + "/stale"} {
		f.ImportAlias(path, plan.Reserved+path[strings.LastIndexByte(path, '/')+1:])
	}
	return f
}

func lines(items ...jen.Code) *jen.Statement {
	return jen.Custom(jen.Options{Open: "{", Close: "}", Separator: ",", Multi: true}, items...)
}

func field(name string, value jen.Code) jen.Code { return jen.Id(name).Op(":").Add(value) }

func stringList(list []string) *jen.Statement {
	return jen.Index().String().ValuesFunc(func(g *jen.Group) {
		for _, s := range list {
			g.Lit(s)
		}
	})
}

func registration(fset *token.FileSet, pkg *plan.Package, pkgName string, twins *Twins) *jen.File {
	f := newFile(pkgName, buildtag.And(buildtag.Is(buildtag.Tag), whereBuilt(pkg)))
	var shift map[*plan.File]int
	if twins != nil {
		shift = twins.Shift
		verification(f, twins)
	}

	qual := func(name string) *jen.Statement { return jen.Qual(importPaths[entry], name) }
	fields := []jen.Code{field("Dir", jen.Lit(pkg.SiteDir()))}
	if ranges := rangesOf(fset, pkg, shift); ranges != nil {
		fields = append(fields, field("Ranges", jen.Index().Add(qual("Range")).Add(lines(ranges...))))
	}
	if len(pkg.ClientTypes) > 0 {
		paths := []string{pkg.Path, pkg.Path + "_test"}
		if pkg.Name == "main" {
			paths = append(paths, "main")
		}
		subtypes := jen.Dict{}
		for name, subtype := range pkg.ClientTypes {
			subtypes[jen.Lit(name)] = jen.Lit(int(subtype))
		}
		fields = append(fields, field("Paths", stringList(paths)), field("ClientTypes", jen.Map(jen.String()).Uint16().Values(subtypes)))
	}
	var unseen []jen.Code
	for _, a := range pkg.Unseen {
		unseen = append(unseen, allocatorLiteral(a, false, false))
	}
	if unseen != nil {
		fields = append(fields, field("Allocators", jen.Index().Add(qual("Allocator")).Add(lines(unseen...))))
	}
	f.Var().Id("_").Op("=").Add(qual("Register")).Call(qual("Package").Add(lines(fields...)))
	return f
}

func rangesOf(fset *token.FileSet, pkg *plan.Package, shift map[*plan.File]int) (ranges []jen.Code) {
	for _, f := range pkg.Files {
		add := func(l plan.Lines, name string, m plan.Mark) {
			fields := []jen.Code{field("File", jen.Lit(siteFile(pkg, f))), field("From", jen.Lit(l.From+shift[f])), field("To", jen.Lit(l.To+shift[f]))}
			if name != "" {
				fields = append(fields, field("Func", jen.Lit(name)))
			}
			if m.Helper {
				fields = append(fields, field("Helper", jen.True()))
			}
			if m.HasClient {
				fields = append(fields, field("Client", jen.Lit(int(m.Client)).Op("+").Lit(1)))
			}
			if m.Ignore {
				fields = append(fields, field("Ignore", jen.True()))
			}
			ranges = append(ranges, jen.Values(fields...))
		}
		for _, fn := range f.Funcs {
			add(plan.Lines{From: fset.PositionFor(fn.Decl.Pos(), false).Line, To: fset.PositionFor(fn.Decl.End(), false).Line}, fn.Name, fn.Mark)
		}
		for _, l := range f.Ignored {
			add(l, "", plan.Mark{Ignore: true})
		}
	}
	return ranges
}

func verification(f *jen.File, twins *Twins) {
	const sources = plan.Reserved + "sources"
	f.Comment("//go:embed [^._]*.go")
	f.Var().Id(sources).Qual("embed", "FS").Line()

	var sums []jen.Code
	for _, name := range slices.Sorted(maps.Keys(twins.Sums)) {
		sums = append(sums, jen.Lit(name).Op(":").Lit(twins.Sums[name]))
	}
	f.Var().Id("_").Op("=").Qual(load.Runtime+"/stale", "Verify").Call(jen.Id(sources), jen.Qual(load.Runtime+"/stale", "Sources").Add(lines(
		field("Dir", jen.Lit(twins.Dir)), field("Gated", jen.Lit(twins.Gated)),
		field("Sums", jen.Map(jen.String()).String().Add(lines(sums...))),
		field("Twins", stringList(twins.Twins)), field("Names", stringList(twins.Names)),
	))).Line()
}

// gate returns a TestMain for the builds in which the package has none, if there are any.
func gate(pkg *plan.Package, pkgName string) *jen.File {
	when := buildtag.And(buildtag.Is(buildtag.Tag), whereBuilt(pkg))
	for _, f := range pkg.Files {
		if f.TestMain == nil {
			continue
		}
		own := buildtag.And(buildtag.OfName(f.Name()), buildtag.Of(f.Unexcluded()))
		if own == nil {
			return nil
		}
		when = buildtag.And(when, buildtag.Not(own))
	}
	f := newFile(pkgName, when)
	f.Func().Id("TestMain").Params(jen.Id("m").Op("*").Qual("testing", "M")).Block(jen.Qual(importPaths[testEntry], "Main").Call(jen.Id("m")))
	return f
}

// require returns what is left of a gate in the release build. It links nothing of ours.
func require(pkg *plan.Package, pkgName string) *jen.File {
	f := newFile(pkgName, buildtag.And(buildtag.Not(buildtag.Is(buildtag.Tag)), whereBuilt(pkg)))
	f.Func().Id("init").Params().Block(
		jen.If(
			jen.List(jen.Id("on"), jen.Id("_")).Op(":=").Qual("regexp", "MatchString").Call(jen.Lit("(^|,) *require=1 *(,|$)"), jen.Qual("os", "Getenv").Call(jen.Lit("DBGHEAP"))),
			jen.Id("on"),
		).Block(
			jen.List(jen.Id("_"), jen.Id("_")).Op("=").Qual("os", "Stderr").Dot("WriteString").Call(
				jen.Lit("dbgheap: DBGHEAP=require=1, but the gate is off; build the tests with -tags dbgheap\n")),
			jen.Qual("os", "Exit").Call(jen.Lit(1)),
		))
	f.Comment("Reading DBGHEAP in a test keeps a cached pass from being replayed under require=1.")
	f.Func().Id("TestDbgheapRequire").Params(jen.Op("*").Qual("testing", "T")).Block(jen.Id("_").Op("=").Qual("os", "Getenv").Call(jen.Lit("DBGHEAP")))
	return f
}
