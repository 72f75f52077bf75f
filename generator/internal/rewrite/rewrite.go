// Package rewrite turns a plan into the text of the debug build. The user's text
// is edited by byte offset; what is new is written with jennifer and goes at the end.
//
// No line is added before the end of the user's text, although that leaves it
// unformatted: from Go 1.27 on, coverage ignores the lines that //line gives.
package rewrite

import (
	"bytes"
	"fmt"
	"go/ast"
	"go/build/constraint"
	"go/parser"
	"go/token"
	"go/version"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/buildtag"
	"github.com/dbgheap/dbgheap/generator/internal/diag"
	"github.com/dbgheap/dbgheap/generator/internal/load"
	"github.com/dbgheap/dbgheap/generator/internal/plan"
	"github.com/dbgheap/dbgheap/runtime/stale"
)

// The names under which generated code knows things.
const (
	entry     = plan.Reserved
	bridge    = plan.Reserved + "c"
	testEntry = plan.Reserved + "test"
	siteParam = plan.Reserved + "site"
)

// Boundary is the line of an overlay's file that ends the user's text.
const Boundary = "// What follows is dbgheapgen's own."

var importPaths = map[string]string{
	entry: load.Runtime + "/entry", bridge: load.Runtime + "/cbridge", testEntry: load.Runtime + "/entry/testentry",
}

// A Form says where the rewritten file is going.
type Form struct {
	Twin       bool
	Constraint constraint.Expr
	LineName   string // what the compiler is to call the file
	Shift      int    // lines that the original is about to gain at its top
	LeakCheck  bool   // main reports leaks at exit, whatever the flags
}

// A rewriter makes the debug form of one file.
type rewriter struct {
	buffer
	Form
	fset     *token.FileSet
	pkg      *plan.Package
	file     *plan.File
	eol      string
	imports  []string
	tail     []string          // the declarations to add at the end
	wrappers map[string]string // their names, by what they wrap
	err      error
}

// File returns the debug form of f.
func File(fset *token.FileSet, pkg *plan.Package, f *plan.File, form Form) ([]byte, error) {
	r := &rewriter{buffer: buffer{src: f.Src}, Form: form, fset: fset, pkg: pkg, file: f, eol: buildtag.EOL(f.Src), wrappers: map[string]string{}}
	r.declareStressed()
	r.lifecycle()
	r.calls()
	for _, fn := range f.Funcs {
		r.rename(fn)
	}
	r.restoreColumns()
	r.disarm()
	for _, fn := range f.Funcs {
		r.forward(fn)
	}
	r.addImports()

	text := r.header() + r.render(r.offset(f.Syntax.Package), len(f.Src))
	if !strings.HasSuffix(text, "\n") {
		text += r.eol
	}
	if !r.Twin && len(r.tail) > 0 {
		text += r.eol + Boundary + r.eol
	}
	for _, decl := range r.tail {
		text += r.eol + decl + r.eol
	}
	if r.err == nil {
		_, r.err = parser.ParseFile(token.NewFileSet(), "", text, parser.SkipObjectResolution)
	}
	if r.err != nil {
		return nil, diag.InFile(f.Path, "dbgheapgen made invalid code of this file (%v); please report that", r.err)
	}
	return []byte(text), nil
}

func (r *rewriter) offset(pos token.Pos) int { return int(pos - r.file.Syntax.FileStart) }

func (r *rewriter) text(n ast.Node) string { return string(r.src[r.offset(n.Pos()):r.offset(n.End())]) }

func (r *rewriter) swap(n ast.Node, text string) {
	r.replace(r.offset(n.Pos()), r.offset(n.End()), text)
}

// use returns the name of a generated import, and sees that it is there.
func (r *rewriter) use(name string) string {
	if !slices.Contains(r.imports, name) {
		r.imports = append(r.imports, name)
	}
	return name
}

// keep adds a declaration at the end, once.
func (r *rewriter) keep(decl string) {
	if !slices.Contains(r.tail, decl) {
		r.tail = append(r.tail, decl)
	}
}

func siteFile(pkg *plan.Package, f *plan.File) string { return path.Join(pkg.SiteDir(), f.Name()) }

// position returns where the compiler should think pos is. That honours any
// //line directives of the file's own.
func (r *rewriter) position(pos token.Pos) token.Position {
	p := r.fset.Position(pos)
	if p == r.fset.PositionFor(pos, false) {
		p.Filename, p.Line = r.LineName, p.Line+r.Shift
	} else if rel, err := filepath.Rel(r.pkg.Dir, p.Filename); err == nil && filepath.IsLocal(rel) {
		p.Filename = filepath.ToSlash(rel)
	}
	return p
}

func (r *rewriter) lineDirective(p token.Position) string { return "//line " + p.String() + r.eol }

// startWith makes a statement the first of a block. It shares the line of the one
// that was first, so that coverage divides the block as before.
func (r *rewriter) startWith(block *ast.BlockStmt, statement string) {
	if len(block.List) == 0 {
		r.open(r.offset(block.Lbrace)+1, " "+statement+";")
	} else {
		r.open(r.offset(block.List[0].Pos()), statement+"; ")
	}
}

// needGenerics lets the file call generic functions and have their types inferred.
// No program means anything else in Go 1.21 than before it.
func (r *rewriter) needGenerics() {
	hasOwn := r.Constraint != nil && version.Compare(constraint.GoVersion(r.Constraint), "go1.21") >= 0
	if r.pkg.LanguageBefore("go1.21") && !hasOwn {
		r.Constraint = buildtag.And(r.Constraint, buildtag.Is("go1.21"))
	}
}

// addImports also gives the file its original's name.
func (r *rewriter) addImports() {
	text, end := "", r.file.Syntax.Name.End()
	for _, name := range slices.Sorted(slices.Values(r.imports)) {
		text += fmt.Sprintf("; import %s %q", name, importPaths[name])
	}
	r.open(r.offset(end), fmt.Sprintf("%s /*line %s*/", text, r.position(end)))
}

// header returns all before the package clause, with the new constraint. It has
// as many lines as the original's, if it can.
func (r *rewriter) header() string {
	old := r.render(0, r.offset(r.file.Syntax.Package))
	comments := []byte(strings.TrimPrefix(old, buildtag.BOM) + "package p")
	goBuild, plusBuild := buildtag.Lines(comments)
	constraints := slices.Concat(goBuild, plusBuild)
	slices.SortFunc(constraints, func(a, b buildtag.Line) int { return b.Start - a.Start })
	for _, l := range constraints {
		comments = buildtag.Remove(comments, l)
	}

	var lines []string
	if r.Twin {
		lines = append(lines, stale.Header+r.eol)
	}
	if r.Constraint != nil {
		lines = append(lines, "//go:build "+r.Constraint.String()+r.eol)
	}
	spare := strings.Count(old, "\n") + r.Shift - len(lines) - bytes.Count(comments, []byte("\n"))
	return strings.Join(lines, "") + strings.Repeat(r.eol, max(spare, 0)) + dropBlankLines(strings.TrimSuffix(string(comments), "package p"), -spare)
}

// dropBlankLines removes the first n.
func dropBlankLines(text string, n int) (kept string) {
	for line := range strings.Lines(text) {
		if n > 0 && strings.TrimSpace(line) == "" && strings.HasSuffix(line, "\n") {
			n--
		} else {
			kept += line
		}
	}
	return kept
}

// disarm stops go:generate lines from acting twice.
func (r *rewriter) disarm() {
	for _, group := range r.file.Syntax.Comments {
		for _, c := range group.List {
			if strings.HasPrefix(c.Text, "//go:generate") {
				r.replace(r.offset(c.Pos()), r.offset(c.Pos())+len("//go:"), "// ")
			}
		}
	}
}

// restoreColumns puts right the column of each brace that an edit has moved, since
// coverage marks out blocks by them.
func (r *rewriter) restoreColumns() {
	file := r.fset.File(r.file.Syntax.FileStart)
	firstEdit := map[int]int{}
	for _, e := range r.edits {
		line := file.PositionFor(file.Pos(e.start), false).Line
		if first, ok := firstEdit[line]; !ok || e.start < first {
			firstEdit[line] = e.start
		}
	}
	for n := range ast.Preorder(r.file.Syntax) {
		if block, ok := n.(*ast.BlockStmt); ok {
			brace := file.PositionFor(block.Lbrace, false)
			first, edited := firstEdit[brace.Line]
			if p := r.position(block.Lbrace); edited && first <= brace.Offset && p.Column > 1 {
				r.open(brace.Offset, fmt.Sprintf("/*line :%d:%d*/ ", p.Line, p.Column-1))
			}
		}
	}
}
