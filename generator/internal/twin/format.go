package twin

import (
	"bytes"
	"fmt"
	"go/ast"
	"go/format"
	"go/parser"
	"go/scanner"
	"go/token"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/buildtag"
	"github.com/dbgheap/dbgheap/runtime/stale"
)

// A twin has each line where its original does, because from Go 1.27 on coverage
// ignores line directives. gofmt breaks some of those lines up. This file makes that
// harmless: where a line would move, the twin gets a pin, which is a /*line*/ comment
// that states the position that it is at already.

// maxPinRounds bounds the search, since a pin can make gofmt break another line.
const maxPinRounds = 8

// pinLines returns twin with the pins that keep its line numbers right after gofmt.
// It formats only the sketch, which may be twin itself.
func pinLines(twin, sketch []byte) []byte {
	for range maxPinRounds {
		formatted, err := format.Source(sketch)
		if err != nil {
			break
		}
		tokens, file := codeTokens(sketch)
		formattedTokens, _ := codeTokens(formatted)
		pins := missingPins(tokens, formattedTokens)
		if len(pins) == 0 {
			break
		}
		twin, sketch = withPins(twin, pins, file), withPins(sketch, pins, file)
	}
	return twin
}

func withPins(text []byte, pins []codeToken, file *token.File) (pinned []byte) {
	done := 0
	for _, t := range pins {
		pinned = append(append(pinned, text[done:t.offset]...), pinFor(file.Position(file.Pos(t.offset)))...)
		done = t.offset
	}
	return append(pinned, text[done:]...)
}

// sketchOf returns twin with the statements of each unchanged function turned into
// one raw string, which gofmt passes over. Every byte stays where it is. The twin has
// the lines of src, the text of original, moved down by shift.
func sketchOf(twin, src []byte, fset *token.FileSet, original *ast.File, shift int) []byte {
	sketch := slices.Clone(twin)
	theirs, ours := slices.Collect(bytes.Lines(src)), slices.Collect(bytes.Lines(sketch))
	at := func(pos token.Pos) token.Position { return fset.PositionFor(pos, false) }
	for _, decl := range original.Decls {
		fn, ok := decl.(*ast.FuncDecl)
		if !ok || fn.Body == nil || len(fn.Body.List) == 0 {
			continue
		}
		from, to := at(fn.Body.List[0].Pos()), at(fn.Body.List[len(fn.Body.List)-1].End()-1)
		hasOwnLines := at(fn.Body.Lbrace).Line < from.Line && from.Line < to.Line && to.Line < at(fn.Body.Rbrace).Line
		endsInLabel := src[to.Offset] <= ' ' // whose empty statement lies at the brace
		if !hasOwnLines || endsInLabel || to.Line+shift > len(ours) {
			continue
		}
		lines, statements := ours[from.Line-1+shift:to.Line+shift], src[from.Offset:to.Offset+1]
		hasDirective := bytes.Contains(statements, []byte("//line ")) || bytes.Contains(statements, []byte("/*line "))
		if !hasDirective && !bytes.Contains(statements, []byte("`")) && slices.EqualFunc(lines, theirs[from.Line-1:to.Line], bytes.Equal) {
			lines[0][from.Column-1], lines[len(lines)-1][to.Column-1] = '`', '`'
		}
	}
	return sketch
}

func pinFor(at token.Position) string {
	if at.Column == 0 { // the user's own directive gave none, and only a column lets the name go
		return fmt.Sprintf("/*line %s:%d*/", at.Filename, at.Line)
	}
	return fmt.Sprintf("/*line :%d:%d*/", at.Line, at.Column)
}

// A codeToken is a token that is not a comment or a semicolon.
type codeToken struct {
	kind       token.Token
	offset     int
	line       int // as line directives have it
	startsLine bool
	directed   bool // a line directive lies between the token before and this one
	pinned     bool // that directive is right in front of it
}

// codeTokens returns the tokens of src that follow its imports, which gofmt may reorder.
func codeTokens(src []byte) ([]codeToken, *token.File) {
	list := make([]codeToken, 0, len(src)/3)
	start := 0
	if f, err := parser.ParseFile(token.NewFileSet(), "", src, parser.ImportsOnly|parser.SkipObjectResolution); err == nil {
		start = int(f.End() - f.FileStart)
	}
	file := token.NewFileSet().AddFile("", -1, len(src))
	var s scanner.Scanner
	s.Init(file, src, nil, scanner.ScanComments)
	line, lastEnd, directiveEnd := 0, 0, -1
	for {
		pos, kind, text := s.Scan()
		offset := file.Offset(pos)
		switch {
		case kind == token.EOF:
			return list, file
		case offset < start, kind == token.SEMICOLON:
		case kind == token.COMMENT:
			if strings.HasPrefix(text[len("//"):], "line ") {
				directiveEnd = offset + len(text)
			}
		default:
			startsLine := len(list) == 0 || bytes.IndexByte(src[lastEnd:offset], '\n') >= 0
			if startsLine || directiveEnd >= 0 { // looking up every token's line would be most of the time
				line = file.Position(pos).Line
			}
			list = append(list, codeToken{kind, offset, line, startsLine, directiveEnd >= 0, directiveEnd == offset})
			lastEnd, directiveEnd = offset, -1
			if kind == token.STRING && text[0] == '`' { // which may span lines, and has lost its carriage returns
				line += strings.Count(text, "\n")
				lastEnd += 1 + bytes.IndexByte(src[offset+1:], '`')
			}
		}
	}
}

// missingPins returns the tokens of a twin that need a pin, given those of its
// formatted text.
func missingPins(twin, formatted []codeToken) (pins []codeToken) {
	mended := 0 // the drift, in lines, that the last new pin takes away
	for len(twin) > 0 && len(formatted) > 0 {
		t, f := twin[0], formatted[0]
		switch {
		case t.kind == f.kind:
			twin, formatted = twin[1:], formatted[1:]
		case isOptional(t.kind):
			twin = twin[1:]
			continue
		default:
			formatted = formatted[1:]
			continue
		}
		if t.directed {
			mended = 0
		}
		// At the start of a line, a pin could join a doc comment or be left on the
		// line above. gofmt also moves comments past commas and closing brackets.
		staysPut := !t.startsLine && !f.startsLine && !slices.Contains([]token.Token{token.COMMA, token.RPAREN, token.RBRACE}, t.kind)
		if drift := f.line - t.line; drift != mended && staysPut && !t.pinned {
			pins, mended = append(pins, t), drift
		}
	}
	return pins
}

// isOptional reports whether gofmt may drop such a token.
func isOptional(kind token.Token) bool {
	return kind == token.LPAREN || kind == token.RPAREN || kind == token.COMMA
}

// directiveEnd matches the line and column of a /*line*/ comment.
var directiveEnd = regexp.MustCompile(`(/\*line [^*]*:(\d+)):(\d+)\*/`)

// sameOutput reports whether old, a generated file, is text as version control or
// gofmt may have left it.
func sameOutput(old, text []byte) bool {
	if stale.Sum(old) == stale.Sum(text) {
		return true
	}
	// gofmt may also have indented the original, which moves only columns.
	withoutColumns := func(src []byte) string { return stale.Fingerprint(directiveEnd.ReplaceAll(src, []byte("$1*/"))) }
	have := withoutColumns(old)
	for range 2 { // a second run can move a comment again
		var err error
		if text, err = format.Source(text); err != nil {
			return false
		}
		if withoutColumns(text) == have {
			return true
		}
	}
	return false
}

// dropBOMColumns corrects the columns that a twin gives for its original's first
// line, when the constraint is about to part that line from a byte-order mark.
func dropBOMColumns(twin, src []byte, linesAdded int) []byte {
	if linesAdded == 0 || !bytes.HasPrefix(src, []byte(buildtag.BOM)) {
		return twin
	}
	return directiveEnd.ReplaceAllFunc(twin, func(directive []byte) []byte {
		parts := directiveEnd.FindSubmatch(directive)
		column, _ := strconv.Atoi(string(parts[3]))
		if string(parts[2]) != strconv.Itoa(1+linesAdded) || column <= len(buildtag.BOM) {
			return directive
		}
		return fmt.Appendf(nil, "%s:%d*/", parts[1], column-len(buildtag.BOM))
	})
}
