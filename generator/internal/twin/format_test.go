package twin

import (
	"bytes"
	"go/ast"
	"go/format"
	"go/parser"
	"go/token"
	"slices"
	"strings"
	"testing"

	"github.com/dbgheap/dbgheap/generator/internal/buildtag"
	"github.com/dbgheap/dbgheap/runtime/stale"
)

const unformatted = stale.Header + `
//go:build dbgheap
package p; import _dbg "entry" /*line a.go:3:10*/

// #include <stdlib.h>
import "C"

func main() { defer _dbg.Main(false)();
	first()


	if (second()) { third(); fourth(1, 2,) }
}

func long() /*line :15:12*/ { _dbg.Free(_dbg.At("a/very/long/path/to/a.go", 15), _dbg.Malloc(_dbg.At("a/very/long/path/to/a.go", 15), 1)) }

//export after
func after() {
	x := []int{ 1,
		fifth() }
	_ = ` + "`a\nb`" + ` + sixth(x)
}

//line gram.y:100
func action() { seventh(); eighth(); for { ninth() } }
func last() { tenth() }
`

func gofmt(t *testing.T, src []byte) []byte {
	t.Helper()
	formatted, err := format.Source(src)
	if err != nil {
		t.Fatal(err)
	}
	return formatted
}

// callPositions returns where the compiler puts each call.
func callPositions(t *testing.T, src []byte) (list []token.Position) {
	t.Helper()
	fset := token.NewFileSet()
	f, err := parser.ParseFile(fset, "", src, 0)
	if err != nil {
		t.Fatal(err)
	}
	for n := range ast.Preorder(f) {
		if call, ok := n.(*ast.CallExpr); ok {
			at := fset.Position(call.Lparen)
			list = append(list, token.Position{Filename: at.Filename, Line: at.Line, Column: at.Column})
		}
	}
	return list
}

func TestPinLines(t *testing.T) {
	sameLine := func(a, b token.Position) bool { return a.Filename == b.Filename && a.Line == b.Line }
	want := callPositions(t, []byte(unformatted))
	if slices.EqualFunc(callPositions(t, gofmt(t, []byte(unformatted))), want, sameLine) {
		t.Fatal("gofmt moves no line of the sample")
	}
	pinned := pinLines([]byte(unformatted), []byte(unformatted))
	if got := callPositions(t, pinned); !slices.Equal(got, want) || bytes.Count(pinned, []byte("\n")) != strings.Count(unformatted, "\n") {
		t.Errorf("the pins moved something:\n%s", pinned)
	}
	formatted := gofmt(t, pinned)
	if got := callPositions(t, formatted); !slices.EqualFunc(got, want, sameLine) {
		t.Errorf("after gofmt the calls are at\n%v, want\n%v:\n%s", got, want, formatted)
	}
	if !bytes.Contains(formatted, []byte("// #include <stdlib.h>\nimport \"C\"")) || !bytes.Contains(formatted, []byte("//export after\nfunc ")) {
		t.Errorf("a comment has left its declaration:\n%s", formatted)
	}
}

func TestASketchGivesTheSamePins(t *testing.T) {
	const src = "package p\n\nfunc a() { x() }\n\nfunc same() {\n\tx()\n\ty()\n}\n\nfunc label() {\n\tgoto end\nend:\n}\n\n" +
		"func raw() {\n\tx(`\n`)\n}\n\nfunc changed() {\n\tx()\n\tif z() {\n\t}\n}\n\nfunc last() { y() }\n"
	fset := token.NewFileSet()
	original, err := parser.ParseFile(fset, "a.go", src, 0)
	if err != nil {
		t.Fatal(err)
	}
	twin := []byte("// one\n// two\n" + strings.NewReplacer("{ x() }", "{ for { x() } }", "if z()", "w(); if z()").Replace(src))
	sketch := sketchOf(twin, []byte(src), fset, original, 2)
	if want := bytes.Replace(twin, []byte("x()\n\ty()"), []byte("`()\n\ty(`"), 1); !bytes.Equal(sketch, want) {
		t.Fatalf("the sketch is\n%s", sketch)
	}
	if got, want := pinLines(twin, sketch), pinLines(twin, twin); !bytes.Equal(got, want) || bytes.Equal(got, twin) {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestSameOutput(t *testing.T) {
	text := pinLines([]byte(unformatted), []byte(unformatted))
	formatted := gofmt(t, text)
	replace := func(src []byte, from, to string) []byte { return bytes.ReplaceAll(src, []byte(from), []byte(to)) }
	for name, c := range map[string]struct {
		old  []byte
		want bool
	}{
		"CRLF":              {replace(text, "\n", "\r\n"), true},
		"formatted":         {formatted, true},
		"formatted twice":   {gofmt(t, formatted), true},
		"other columns":     {replace(formatted, ":15:12", ":15:13"), true},
		"other lines":       {replace(formatted, ":15:12", ":16:12"), false},
		"edited":            {replace(text, "first", "First"), false},
		"edited, formatted": {replace(formatted, "first", "First"), false},
		"other preamble":    {replace(formatted, "stdlib", "stdio"), false},
	} {
		if got := sameOutput(c.old, text); got != c.want {
			t.Errorf("%s: got %t", name, got)
		}
	}
}

func TestDropBOMColumns(t *testing.T) {
	const twin = "package p /*line a.go:3:13*/\nfunc f() /*line :4:9*/ {}\n"
	if got := dropBOMColumns([]byte(twin), []byte(buildtag.BOM+"package p"), 2); string(got) != strings.Replace(twin, ":13", ":10", 1) {
		t.Errorf("got %q", got)
	}
	if got := dropBOMColumns([]byte(twin), []byte("package p"), 2); string(got) != twin {
		t.Errorf("with no mark, got %q", got)
	}
}
