package rewrite

import (
	"bytes"
	"encoding/json"
	"go/build/constraint"
	"go/token"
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

const (
	stalePath     = load.Runtime + "/stale"
	twinEntryPath = load.Runtime + "/entry/twinentry"
)

// FlagsPrefix starts the line of a support file that records Twins.Flags, in JSON.
const FlagsPrefix = "//dbgheapgen:flags "

// Twins describes the twins of a package, for its support files. What is known of
// one source file is in that file's stale.Note instead.
type Twins struct {
	Names []string // as in stale.Package
	Flags []string // those that dbgheapgen was given
}

// Support returns, by name, the files that a package needs besides its rewritten
// ones. For an overlay, twins is nil.
func Support(fset *token.FileSet, pkg *plan.Package, twins *Twins) (map[string][]byte, error) {
	files := map[string]*jen.File{}
	code, testPackage := codeFiles(pkg), pkg.Name
	firstTest := slices.IndexFunc(pkg.Files, func(f *plan.File) bool { return f.IsTest() })
	if firstTest >= 0 {
		testPackage = pkg.Files[firstTest].Syntax.Name.Name
	}
	withCode, withAnyFile := whereBuilt(code), whereBuilt(pkg.Files)
	if len(code) == 0 {
		files[testSupportName] = registration(fset, pkg, testPackage, withAnyFile, twins)
	} else {
		files[supportName] = registration(fset, pkg, pkg.Name, withCode, twins)
	}
	if withCode != nil && !buildtag.Equal(withCode, withAnyFile) { // some builds have only the tests
		files[testSupportName] = registration(fset, pkg, testPackage, buildtag.And(withAnyFile, buildtag.Not(withCode)), twins)
	}
	if pkg.Gated && (firstTest >= 0 || twins != nil) {
		if f := gate(pkg, pkg.GatePackage); f != nil {
			files[gateName] = f
		}
		if twins != nil {
			files[requireName] = releaseGuard(pkg, testPackage)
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

// codeFiles returns the files of pkg that are not tests.
func codeFiles(pkg *plan.Package) []*plan.File {
	return slices.DeleteFunc(slices.Clone(pkg.Files), func(f *plan.File) bool { return f.IsTest() })
}

// whereBuilt returns the builds that have any of the files, or nil for all. A support
// file must not make the package exist elsewhere.
func whereBuilt(files []*plan.File) constraint.Expr {
	var builds []constraint.Expr
	for _, f := range files {
		x := buildtag.OfFile(f.Name(), f.Unexcluded())
		if f.Imports("C") {
			x = buildtag.And(x, buildtag.Is("cgo"))
		}
		if x != nil && constraint.GoVersion(x) != "" { // that term would set the language
			return nil
		}
		builds = append(builds, x)
	}
	if len(builds) == 0 {
		return nil
	}
	return buildtag.Any(builds)
}

func newFile(pkgName string, when constraint.Expr) *jen.File {
	f := jen.NewFile(pkgName)
	f.HeaderComment(stale.Header + "\n\n//go:build " + when.String())
	for name, path := range importPaths {
		f.ImportAlias(path, name)
	}
	for _, path := range []string{"embed", "os", "regexp", "strconv", "strings", "testing", stalePath, twinEntryPath} {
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

// registration returns the file that tells the runtime of pkg, in the builds given by when.
func registration(fset *token.FileSet, pkg *plan.Package, pkgName string, when constraint.Expr, twins *Twins) *jen.File {
	f := newFile(pkgName, buildtag.And(buildtag.Is(buildtag.Tag), when))
	paths := []string{pkg.Path, pkg.Path + "_test"}
	if pkg.Name == "main" {
		paths = append(paths, "main")
	}
	fields := []jen.Code{field("Dir", jen.Lit(pkg.SiteDir())), field("Paths", stringList(paths))}
	var unseen []jen.Code
	for _, a := range pkg.Unseen {
		unseen = append(unseen, allocatorLiteral(a, false, false))
	}
	if unseen != nil {
		fields = append(fields, field("Allocators", jen.Index().Add(inEntry("Allocator")).Add(lines(unseen...))))
	}

	var described jen.Code
	if twins == nil {
		described = inEntry("Package").Add(lines(append(fields, fieldsOfFiles(fset, pkg)...)...))
	} else {
		verification(f, pkg, twins)
		fields = append(fields, rangesField(ignoredSites(pkg))...)
		described = jen.Qual(twinEntryPath, "WithNotes").Call(jen.Id(sources), inEntry("Package").Add(lines(fields...)))
	}
	f.Var().Id("_").Op("=").Add(inEntry("Register")).Call(described)
	return f
}

func inEntry(name string) *jen.Statement { return jen.Qual(importPaths[entry], name) }

// fieldsOfFiles returns the fields of an entry.Package that twins keep in notes.
func fieldsOfFiles(fset *token.FileSet, pkg *plan.Package) (fields []jen.Code) {
	ranges := ignoredSites(pkg)
	for _, f := range pkg.Files {
		for _, r := range Ranges(fset, f, 0) {
			ranges = append(ranges, jen.Values(
				field("File", jen.Lit(siteFile(pkg, f))), field("From", jen.Lit(r.From)), field("To", jen.Lit(r.To)), field("Func", jen.Lit(r.Func)),
				field("Helper", jen.Lit(r.Helper)), field("Client", jen.Lit(r.Client)), field("Ignore", jen.Lit(r.Ignore)),
			))
		}
	}
	fields = rangesField(ranges)
	if len(pkg.ClientTypes) > 0 {
		subtypes := jen.Dict{}
		for name, subtype := range pkg.ClientTypes {
			subtypes[jen.Lit(name)] = jen.Lit(int(subtype))
		}
		fields = append(fields, field("ClientTypes", jen.Map(jen.String()).Uint16().Values(subtypes)))
	}
	return fields
}

// ignoredSites returns an entry.Range for each ignored line of pkg's dependencies.
func ignoredSites(pkg *plan.Package) (ranges []jen.Code) {
	for _, s := range pkg.IgnoredSites {
		ranges = append(ranges, jen.Values(field("File", jen.Lit(s.File)), field("From", jen.Lit(s.Line)), field("To", jen.Lit(s.Line)), field("Ignore", jen.True())))
	}
	return ranges
}

// rangesField returns the Ranges field of an entry.Package, if it needs one.
func rangesField(ranges []jen.Code) []jen.Code {
	if ranges == nil {
		return nil
	}
	return []jen.Code{field("Ranges", jen.Index().Add(inEntry("Range")).Add(lines(ranges...)))}
}

// Ranges returns what the runtime is to know of f's lines. The shift is as in Form.
func Ranges(fset *token.FileSet, f *plan.File, shift int) (ranges []stale.Range) {
	line := func(pos token.Pos) int { return fset.PositionFor(pos, false).Line + shift }
	for _, fn := range f.Funcs {
		r := stale.Range{From: line(fn.Decl.Pos()), To: line(fn.Decl.End()), Func: fn.Name, Helper: fn.Helper, Ignore: fn.Ignore}
		if fn.HasClient {
			r.Client = int(fn.Client) + 1
		}
		ranges = append(ranges, r)
	}
	for _, l := range f.Ignored {
		ranges = append(ranges, stale.Range{From: l.From + shift, To: l.To + shift, Ignore: true})
	}
	return ranges
}

// sources names the variable that embeds a twinned package's folder.
const sources = plan.Reserved + "sources"

// verification adds the check for stale twins.
func verification(f *jen.File, pkg *plan.Package, twins *Twins) {
	if len(twins.Flags) > 0 {
		flags, _ := json.Marshal(twins.Flags) // strings cannot fail
		f.Comment(FlagsPrefix + string(flags)).Line()
	}
	f.Comment("//go:embed [^._]*.go")
	f.Var().Id(sources).Qual("embed", "FS").Line()
	f.Var().Id("_").Op("=").Qual(stalePath, "Check").Call(jen.Id(sources), jen.Qual(stalePath, "Package").Add(lines(
		field("Dir", jen.Lit(pkg.SiteDir())), field("Gated", jen.Lit(pkg.Gated)), field("Names", stringList(twins.Names)),
	))).Line()
}

// gate returns a TestMain for the builds in which the package has none, if there are any.
func gate(pkg *plan.Package, pkgName string) *jen.File {
	when := buildtag.And(buildtag.Is(buildtag.Tag), whereBuilt(pkg.Files))
	for _, f := range pkg.Files {
		if f.TestMain == nil {
			continue
		}
		own := buildtag.OfFile(f.Name(), f.Unexcluded())
		if own == nil {
			return nil
		}
		when = buildtag.And(when, buildtag.Not(own))
	}
	f := newFile(pkgName, when)
	f.Func().Id("TestMain").Params(jen.Id("m").Op("*").Qual("testing", "M")).Block(jen.Qual(importPaths[testEntry], "Main").Call(jen.Id("m")))
	return f
}
