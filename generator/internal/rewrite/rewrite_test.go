package rewrite

import (
	"go/ast"
	"go/parser"
	"go/token"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/dbgheap/dbgheap/generator/internal/plan"
	"github.com/dbgheap/dbgheap/generator/internal/plan/plantest"
)

// noise is what the expectations leave out: files of sites, and hashes of wrappers.
var noise = regexp.MustCompile(`"[^"]*\.go", |_[0-9a-f]{8}\b|/\*line [^*]*\*/ ?`)

func TestFile(t *testing.T) {
	for _, test := range []struct {
		pattern    string
		opts       plan.Options
		flags      []string
		has, lacks []string
	}{
		{pattern: "./calls", opts: plan.Options{Whole: true, Infer: true}, has: []string{
			"// #cgo nocallback strdup",
			"func text_dbg(_dbgsite _dbg.Site, s string) *C.char",
			"return (*C.char)(_dbgc.CString(_dbgsite.In(18), s))",
			"defer drop_dbg(_dbg.At(33), text_dbg(_dbg.At(33), \"a\"))",
			"return text_dbg(_dbg.Caller(), _p0)",
			"p, err := _dbgcall1(_dbg.At(36))(sizes())",
			"return _dbgc.CallocErrno(_dbgsite, _dbgc.Size(_p0), _dbgc.Size(_p1))",
			"once.Do(_dbg.Once(func() {}))",
			"_dbg.Exit(1)",
		}},
		{pattern: "./checks", has: []string{
			"C.any(unsafe.Pointer(&_dbg.Passed(_dbg.At(30), h).inner.n), 0)",
			"C.any(unsafe.Pointer(&_dbg.PassedSlice(_dbg.At(31), b)[0]), 0)",
			"_dbgcall1(_dbg.At(54), _dbgcall2(_dbg.At(54), _dbg.Passed(_dbg.At(54), p)))",
		}, lacks: []string{"go:build"}},
		{pattern: "./stress", opts: plan.Options{Stress: true}, has: []string{
			"var _dbgargs1 _dbg.Arguments; switch",
			"C.f(_dbg.Noted(&_dbgargs1, h.p), _dbg.Stressed(_dbg.At(19), &_dbgargs1, h.n), 1<<shift, 2)",
		}},
		{pattern: "example.com/lib/old", opts: plan.Options{Whole: true}, has: []string{"//go:build go1.21\n"}},
		{pattern: "./allocators", has: []string{
			"_dbgcall1(_dbg.At(19), lib.Free)(_dbgcall2(_dbg.At(19), lib.New)())",
			"_dbgcall3(_dbg.At(20), _dbgcall2(_dbg.At(20), lib.New)())()",
			"defer _free.Unwound()",
			"_alloc.Allocated(_dbg.Any(_r0), -1)",
		}},
		{pattern: "./pools", flags: []string{"pool all"}, has: []string{
			`_dbg.PoolSpec{Name: "example.com/m/pools.strict", Leaks: true, Hold: true}, &strict).Get()`,
			`_dbg.PoolSpec{Name: "example.com/m/pools.plain", Owned: "buf,scratch,digits"}, &plain).Put(e)`,
			`_dbg.PoolSpec{Name: "example.com/m/pools.embedder.Pool"}, &e.Pool).Get()`,
		}},
		{pattern: "./resources", has: []string{"later := _dbgcall2(_dbg.At(10), h)", "_dbgcall2(_dbg.At(12), *(&h))()", "_free.Failed()"}, lacks: []string{"Refused"}},
	} {
		t.Run(test.pattern, func(t *testing.T) {
			t.Parallel()
			p, err := plantest.Make(t, test.pattern, test.opts, test.flags...)
			if err != nil {
				t.Fatal(err)
			}
			all := ""
			for _, f := range p.Packages[0].Files {
				text, err := File(p.Fset, p.Packages[0], f, Form{LineName: f.Name()})
				if err != nil {
					t.Fatal(err)
				}
				checkBlocks(t, p.Fset, f, string(text))
				all += noise.ReplaceAllString(string(text), "")
			}
			for _, want := range slices.Concat(test.has, test.lacks) {
				if found := strings.Contains(all, want); found != slices.Contains(test.has, want) {
					t.Errorf("found %s: %t", want, found)
				}
			}
			if t.Failed() {
				t.Log(all)
			}
		})
	}
}

// checkBlocks checks that the user's part of a rewritten file has the blocks of its
// original, on the same lines. Coverage depends on that.
func checkBlocks(t *testing.T, fset *token.FileSet, f *plan.File, text string) {
	t.Helper()
	blockLines := func(fset *token.FileSet, syntax *ast.File) (lines []int) {
		for n := range ast.Preorder(syntax) {
			if block, ok := n.(*ast.BlockStmt); ok {
				lines = append(lines, fset.Position(block.Lbrace).Line, fset.Position(block.Rbrace).Line)
			}
		}
		return lines
	}
	own, _, _ := strings.Cut(text, "\n"+Boundary)
	ownSet := token.NewFileSet()
	syntax, err := parser.ParseFile(ownSet, "", own, parser.SkipObjectResolution)
	if err != nil {
		t.Fatal(err)
	}
	if got, want := blockLines(ownSet, syntax), blockLines(fset, f.Syntax); !slices.Equal(got, want) {
		t.Errorf("%s has blocks on lines %v, want %v", f.Name(), got, want)
	}
	body := func(text string) int {
		_, rest, _ := strings.Cut(text, "package ")
		return strings.Count(rest, "\n")
	}
	if got, want := body(own), body(string(f.Src)); got != want {
		t.Errorf("%s has %d lines from its package clause on, want %d", f.Name(), got, want)
	}
}

func TestEditsNest(t *testing.T) {
	b := buffer{src: []byte("f(x)")}
	for _, name := range []string{"outer", "inner"} {
		b.open(2, name+"(")
		b.close(3, ", "+name+")")
	}
	b.replace(2, 3, "y")
	if got, want := b.render(0, 4), "f(outer(inner(y, inner), outer))"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestOverlappingEditsPanic(t *testing.T) {
	b := buffer{src: []byte("abc")}
	b.replace(0, 2, "x")
	b.replace(1, 3, "y")
	defer func() {
		if recover() == nil {
			t.Error("no panic")
		}
	}()
	b.render(0, 3)
}
