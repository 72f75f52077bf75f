// Package rewrite turns a plan into the text of the debug build. The user's text
// is edited by byte offset and keeps its lines; what is new is written with
// jennifer and goes at the end.
package rewrite

import (
	"bytes"
	"fmt"
	"go/ast"
	"go/build/constraint"
	"go/parser"
	"go/token"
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

var importPaths = map[string]string{
	entry: load.Runtime + "/entry", bridge: load.Runtime + "/cbridge", testEntry: load.Runtime + "/entry/testentry",
}

// A Form says where the rewritten file is going.
type Form struct {
	Constraint constraint.Expr
	LineName   string // what the compiler is to call the file
	Shift      int    // lines that the original is about to gain at its top
	LeakCheck  bool   // main reports leaks at exit, whatever the flags
}

type rewriter struct {
	buffer
	Form
	fset     *token.FileSet
	pkg      *plan.Package
	file     *plan.File
	eol      string
	imports  []string
	tail     []string
	wrappers map[string]string
	err      error
}

// File returns the debug form of f.
func File(fset *token.FileSet, pkg *plan.Package, f *plan.File, form Form) ([]byte, error) {
	r := &rewriter{buffer: buffer{src: f.Src}, Form: form, fset: fset, pkg: pkg, file: f, eol: buildtag.EOL(f.Src), wrappers: map[string]string{}}
	r.lifecycle()
	for _, c := range f.Calls {
		r.call(c)
	}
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

// insertLines puts whole lines after the token that ends at pos, and then puts
// the position right again.
func (r *rewriter) insertLines(pos token.Pos, lines []string) {
	at := r.offset(pos)
	rest, _, _ := bytes.Cut(r.src[at:], []byte("\n"))
	next := at + len(rest) + 1
	if trimmed := bytes.TrimSpace(rest); len(trimmed) > 0 && !bytes.HasPrefix(trimmed, []byte("//")) || next >= len(r.src) {
		statements := slices.DeleteFunc(slices.Clone(lines), func(l string) bool { return l == "" })
		text := strings.Join(statements, ";") + ";"
		if pos == r.file.Syntax.Name.End() {
			text = strings.TrimSuffix(";"+text, ";")
		}
		r.open(at, text+"/*line "+r.position(pos).String()+"*/")
		return
	}
	// A blank line keeps the directive out of a comment that follows, such as cgo's preamble.
	p, blank := r.position(pos+token.Pos(next-at)), ""
	if line, _, _ := bytes.Cut(r.src[next:], []byte("\n")); len(bytes.TrimSpace(line)) > 0 && pos == r.file.Syntax.Name.End() && p.Line > 1 {
		p.Line, blank = p.Line-1, r.eol
	}
	r.open(next, strings.Join(append(lines, ""), r.eol)+r.lineDirective(p)+blank)
}

func (r *rewriter) addImports() {
	lines := []string{""}
	for _, name := range slices.Sorted(slices.Values(r.imports)) {
		lines = append(lines, fmt.Sprintf("import %s %q", name, importPaths[name]), "")
	}
	r.insertLines(r.file.Syntax.Name.End(), lines)
}

// header returns all before the package clause, with the new constraint.
func (r *rewriter) header() string {
	comments := []byte(r.render(0, r.offset(r.file.Syntax.Package)) + "package p")
	comments = bytes.TrimPrefix(comments, []byte(buildtag.BOM))
	goBuild, plusBuild := buildtag.Lines(comments)
	lines := slices.Concat(goBuild, plusBuild)
	slices.SortFunc(lines, func(a, b buildtag.Line) int { return b.Start - a.Start })
	for _, l := range lines {
		comments = buildtag.Remove(comments, l)
	}
	text := stale.Header + r.eol + r.eol
	if r.Constraint != nil {
		text += "//go:build " + r.Constraint.String() + r.eol + r.eol
	}
	return text + strings.TrimSuffix(string(comments), "package p")
}

// disarm stops comments from acting twice, or where they no longer may.
func (r *rewriter) disarm() {
	for _, group := range r.file.Syntax.Comments {
		for _, c := range group.List {
			if strings.HasPrefix(c.Text, "//go:generate") {
				r.replace(r.offset(c.Pos()), r.offset(c.Pos())+len("//go:"), "// ")
			}
		}
	}
	for _, pos := range r.file.NoCallbacks {
		r.replace(r.offset(pos), r.offset(pos)+len("#"), "//")
	}
}

// restoreColumns puts right the column of each brace that an edit has moved, since
// coverage marks out blocks by them.
func (r *rewriter) restoreColumns() {
	file := r.fset.File(r.file.Syntax.FileStart)
	firstEdit := map[int]int{}
	for _, e := range r.edits {
		line := file.PositionFor(file.Pos(e.start), false).Line
		if first, ok := firstEdit[line]; !strings.Contains(e.text, "\n") && (!ok || e.start < first) {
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
