package baseline

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/scanner"
	"go/token"
	"hash/crc32"
	"strconv"
	"strings"
	"sync"
	"unicode"
)

// A piece is a run of tokens between line ends, semicolons and braces. gofmt breaks
// lines only at those, so it leaves a file's pieces as they were.
type piece struct {
	line       int
	start, end int    // offsets in the file
	tokens     string // with one space after each
}

// hash stands for the piece in the place of its neighbour.
func (p piece) hash() string {
	return fmt.Sprintf("%04x", uint16(crc32.ChecksumIEEE([]byte(p.tokens))))
}

// scan calls visit for each token of src. A token's text has no control character.
func scan(src []byte, visit func(kind token.Token, text string, at token.Position, end int)) {
	file := token.NewFileSet().AddFile("", -1, len(src))
	var s scanner.Scanner
	s.Init(file, src, nil, 0)
	for pos, kind, text := s.Scan(); kind != token.EOF; pos, kind, text = s.Scan() {
		if text == "" {
			text = kind.String()
		}
		at := file.PositionFor(pos, false)
		end := min(at.Offset+len(text), len(src))
		if strings.HasPrefix(text, "`") { // the scanner has dropped its carriage returns
			end = at.Offset + 1 + strings.IndexByte(string(src[at.Offset+1:]), '`') + 1
		}
		if kind != token.SEMICOLON && strings.ContainsFunc(text, unicode.IsControl) {
			text = strconv.Quote(text)
		}
		visit(kind, text, at, end)
	}
}

func piecesOf(src []byte) (pieces []piece) {
	open := false
	scan(src, func(kind token.Token, text string, at token.Position, end int) {
		if kind == token.SEMICOLON || kind == token.LBRACE || kind == token.RBRACE {
			open = false
			return
		}
		if !open || pieces[len(pieces)-1].line != at.Line {
			pieces, open = append(pieces, piece{line: at.Line, start: at.Offset}), true
		}
		last := &pieces[len(pieces)-1]
		last.tokens, last.end = last.tokens+text+" ", end
	})
	return pieces
}

// oneLine returns code without comments, and with one space for each gap.
func oneLine(code []byte) string {
	var line strings.Builder
	done := 0
	scan(code, func(_ token.Token, text string, at token.Position, end int) {
		if text == "\n" {
			return
		}
		if at.Offset > done {
			line.WriteByte(' ')
		}
		line.WriteString(text)
		done = end
	})
	return line.String()
}

// An outline is the pieces of a file, by the function whose body holds them. Those of
// no function are under "".
type outline struct {
	src    []byte
	pieces map[string][]piece
	funcAt map[int]string // by line, for each line that has a piece
}

func newOutline(src []byte) *outline {
	o := &outline{src: src, pieces: map[string][]piece{}, funcAt: map[int]string{}}
	var funcs []*ast.FuncDecl
	file, _ := parser.ParseFile(token.NewFileSet(), "", src, parser.SkipObjectResolution) // what does not parse is in no function
	for _, d := range file.Decls {
		if fn, ok := d.(*ast.FuncDecl); ok && fn.Body != nil {
			funcs = append(funcs, fn)
		}
	}
	for _, p := range piecesOf(src) {
		pos, name := file.FileStart+token.Pos(p.start), ""
		for len(funcs) > 0 && funcs[0].End() <= pos {
			funcs = funcs[1:]
		}
		if len(funcs) > 0 && funcs[0].Pos() <= pos {
			if pos < funcs[0].Body.Pos() {
				continue // the signature
			}
			name = funcName(funcs[0])
		}
		o.pieces[name], o.funcAt[p.line] = append(o.pieces[name], p), name
	}
	return o
}

// funcName returns Func or Type.Method.
func funcName(fn *ast.FuncDecl) string {
	if fn.Recv != nil && len(fn.Recv.List) > 0 {
		for n := range ast.Preorder(fn.Recv.List[0].Type) {
			if id, ok := n.(*ast.Ident); ok {
				return id.Name + "." + fn.Name.Name
			}
		}
	}
	return fn.Name.Name
}

// A stretch is some whole lines of a function, as a range of its pieces.
type stretch struct {
	first, last   piece
	before, after string // the hashes of the pieces around it
}

// stretches returns where a function has that code and nothing else. The code came
// from one line, but gofmt may have spread it over several.
func (o *outline) stretches(function, code string) (found []stretch) {
	want := piecesOf([]byte(code))
	all := append(append([]piece{{}}, o.pieces[function]...), piece{}) // so that each has two neighbours
	for i := 1; len(want) > 0 && i+len(want) < len(all); i++ {
		before, run, after := all[i-1], all[i:i+len(want)], all[i+len(want)]
		first, last := run[0], run[len(run)-1]
		same := before.line != first.line && after.line != last.line
		for j := range run {
			same = same && run[j].tokens == want[j].tokens
		}
		if same {
			found = append(found, stretch{first, last, before.hash(), after.hash()})
		}
	}
	return found
}

func (s stretch) holds(line int) bool { return s.first.line <= line && line <= s.last.line }

// codeAt returns the code of a line, or "".
func (o *outline) codeAt(line int) string {
	start, end := len(o.src), 0
	for _, p := range o.pieces[o.funcAt[line]] {
		if p.line == line {
			start, end = min(start, p.start), p.end
		}
	}
	return oneLine(o.src[min(start, end):end])
}

// outlines remembers the outline of each text. It goes by the text, since two modules
// of a workspace may have files of one name.
type outlines struct {
	mu     sync.Mutex
	byText map[string]*outline
}

func (c *outlines) of(src []byte) *outline {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byText == nil {
		c.byText = map[string]*outline{}
	}
	o := c.byText[string(src)]
	if o == nil {
		o = newOutline(src)
		c.byText[string(src)] = o
	}
	return o
}
