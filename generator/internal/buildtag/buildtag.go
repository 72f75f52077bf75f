// Package buildtag reads a file's build constraint, and adds and removes the
// "!dbgheap" that keeps an original out of the debug build.
package buildtag

import (
	"bytes"
	"go/build"
	"go/build/constraint"
	"go/scanner"
	"go/token"
	"io"
	"slices"
	"strings"
)

// Tag selects the debug build.
const Tag = "dbgheap"

const (
	notTag   = "!" + Tag
	plusLine = "// +build " + notTag
)

// BOM is the byte-order mark, which is legal only at the start of a file.
const BOM = "\uFEFF"

// A Line is a constraint comment: src[Start:End], without its line end.
type Line struct {
	Start, End int
	Text       string
}

// Lines returns the constraint comments that are in force, in the new form and the old.
func Lines(src []byte) (goBuild, plusBuild []Line) {
	var s scanner.Scanner
	file := token.NewFileSet().AddFile("", -1, len(src))
	s.Init(file, src, nil, scanner.ScanComments)
	var pending []Line // old lines count only if a blank line follows them
	lastLine, blockSeen := 0, false
	for {
		pos, tok, text := s.Scan()
		line := file.PositionFor(pos, false).Line
		if line > lastLine+1 && !blockSeen {
			plusBuild, pending = append(plusBuild, pending...), nil
		}
		if tok != token.COMMENT {
			return goBuild, plusBuild
		}
		lastLine, blockSeen = line, blockSeen || strings.HasPrefix(text, "/*")
		text = strings.TrimRight(text, " \t")
		l := Line{file.Offset(pos), file.Offset(pos) + len(text), text}
		if constraint.IsGoBuild(text) {
			goBuild = append(goBuild, l)
		} else if constraint.IsPlusBuild(text) {
			pending = append(pending, l)
		}
	}
}

// Of returns the constraint of a file, or nil.
func Of(src []byte) (x constraint.Expr) {
	lines, plusBuild := Lines(src)
	if len(lines) == 0 {
		lines = plusBuild
	}
	for _, l := range lines {
		if y, err := constraint.Parse(l.Text); err == nil {
			x = And(x, y)
		}
	}
	return x
}

// OfName returns the constraint that a name such as x_linux_test.go implies, or nil.
func OfName(name string) constraint.Expr {
	matches := func(tags ...string) bool {
		only := build.Context{BuildTags: tags, OpenFile: func(string) (io.ReadCloser, error) { return io.NopCloser(strings.NewReader("package p")), nil }}
		ok, _ := only.MatchFile("", name)
		return ok
	}
	// Any word of the name may be a tag. go/build says which cannot be done without.
	words := strings.FieldsFunc(name, func(r rune) bool { return r == '_' || r == '.' })
	if matches() || !matches(words...) {
		return nil
	}
	var needed []constraint.Expr
	for _, word := range words {
		if !matches(slices.DeleteFunc(slices.Clone(words), func(w string) bool { return w == word })...) {
			needed = append(needed, Is(word))
		}
	}
	return All(needed...)
}

// OfFile returns all that a file's name and text ask of a build, or nil.
func OfFile(name string, src []byte) constraint.Expr { return And(OfName(name), Of(src)) }

// Is returns the constraint of one tag.
func Is(tag string) constraint.Expr { return &constraint.TagExpr{Tag: tag} }

// Not negates x.
func Not(x constraint.Expr) constraint.Expr {
	if not, ok := x.(*constraint.NotExpr); ok {
		return not.X
	}
	return &constraint.NotExpr{X: x}
}

// And joins constraints, of which nil is always true.
func And(x, y constraint.Expr) constraint.Expr {
	switch {
	case x == nil:
		return y
	case y == nil:
		return x
	}
	return &constraint.AndExpr{X: x, Y: y}
}

// All joins the terms of some constraints with &&, each once.
func All(list ...constraint.Expr) (all constraint.Expr) {
	var terms []constraint.Expr
	var add func(constraint.Expr)
	add = func(x constraint.Expr) {
		if and, ok := x.(*constraint.AndExpr); ok {
			add(and.X)
			add(and.Y)
		} else if !slices.ContainsFunc(terms, func(y constraint.Expr) bool { return Equal(x, y) }) {
			terms, all = append(terms, x), And(all, x)
		}
	}
	for _, x := range list {
		add(x)
	}
	return all
}

// Any joins one or more constraints with ||. Their order and repeats make no difference.
func Any(list []constraint.Expr) constraint.Expr {
	if slices.Contains(list, nil) {
		return nil
	}
	list = slices.SortedFunc(slices.Values(list), func(x, y constraint.Expr) int { return strings.Compare(x.String(), y.String()) })
	some := list[0]
	for _, x := range slices.CompactFunc(list, Equal)[1:] {
		some = &constraint.OrExpr{X: some, Y: x}
	}
	return some
}

// Equal reports whether two constraints are spelt alike.
func Equal(x, y constraint.Expr) bool {
	if x == nil || y == nil {
		return x == y
	}
	return x.String() == y.String()
}

// Mentions reports whether x depends on a tag.
func Mentions(x constraint.Expr, tag string) (found bool) {
	if x != nil {
		x.Eval(func(t string) bool { // Eval visits every tag
			found = found || t == tag
			return true
		})
	}
	return found
}

// ReleaseOnly reports whether x rules out the debug build.
func ReleaseOnly(x constraint.Expr) bool {
	if and, ok := x.(*constraint.AndExpr); ok {
		return ReleaseOnly(and.X) || ReleaseOnly(and.Y)
	}
	return x != nil && x.String() == notTag
}

// EOL returns the line end that src uses.
func EOL(src []byte) string {
	if line, _, _ := bytes.Cut(src, []byte("\n")); bytes.HasSuffix(line, []byte("\r")) {
		return "\r\n"
	}
	return "\n"
}

// Exclude adds !dbgheap to the constraint of src.
func Exclude(src []byte) []byte {
	goBuild, plusBuild := Lines(src)
	eol := EOL(src)
	if len(goBuild)+len(plusBuild) == 0 {
		start := len(src) - len(bytes.TrimPrefix(src, []byte(BOM)))
		return splice(src, start, start, "//go:build "+notTag+eol+eol)
	}
	x := Of(src)
	if len(plusBuild) > 0 {
		// vet wants the old lines to agree with the new one, and gofmt has a way to spell them.
		start, end := plusBuild[0].Start, plusBuild[len(plusBuild)-1].End
		if len(goBuild) > 0 && string(src[start:end]) == plusText(x, eol) {
			src = splice(src, start, end, plusText(And(x, Not(Is(Tag))), eol))
		} else {
			src = splice(src, end, end, eol+plusLine)
		}
	}
	if goBuild, _ = Lines(src); len(goBuild) > 0 {
		l := goBuild[0]
		head, expr := cutExpr(l.Text)
		if _, or := x.(*constraint.OrExpr); or {
			expr = "(" + expr + ")"
		}
		src = splice(src, l.Start, l.End, head+expr+" && "+notTag)
	}
	return src
}

// Include undoes Exclude. It reports false if src does not look like Exclude's work.
func Include(src []byte) ([]byte, bool) {
	goBuild, plusBuild := Lines(src)
	before, eol := Of(src), EOL(src)
	if len(goBuild) == 0 {
		if n := len(plusBuild); n > 1 && plusBuild[n-1].Text == plusLine {
			return splice(src, plusBuild[n-2].End, plusBuild[n-1].End, ""), true
		}
		return src, false
	}

	l := goBuild[0]
	head, expr := cutExpr(l.Text)
	if expr == notTag {
		if len(plusBuild) > 0 {
			return src, false
		}
		return Remove(src, l), true
	}
	expr, ok := strings.CutSuffix(expr, " && "+notTag)
	and, isAnd := before.(*constraint.AndExpr)
	if !ok || !isAnd {
		return src, false
	}
	if _, or := and.X.(*constraint.OrExpr); or {
		expr = expr[1 : len(expr)-1]
	}
	src = splice(src, l.Start, l.End, head+expr)
	if _, plusBuild = Lines(src); len(plusBuild) > 0 {
		n := len(plusBuild)
		start, end := plusBuild[0].Start, plusBuild[n-1].End
		if string(src[start:end]) == plusText(before, eol) {
			src = splice(src, start, end, plusText(and.X, eol))
		} else if n > 1 && plusBuild[n-1].Text == plusLine {
			src = splice(src, plusBuild[n-2].End, end, "")
		}
	}
	return src, true
}

// Remove deletes a line, and one blank line after it.
func Remove(src []byte, l Line) []byte {
	_, rest, _ := bytes.Cut(src[l.End:], []byte("\n"))
	if next, after, ok := bytes.Cut(rest, []byte("\n")); ok && len(bytes.TrimSpace(next)) == 0 {
		rest = after
	}
	return slices.Concat(src[:l.Start], rest)
}

func cutExpr(line string) (head, expr string) {
	expr = strings.TrimLeft(strings.TrimPrefix(line, "//go:build"), " \t")
	return line[:len(line)-len(expr)], expr
}

func plusText(x constraint.Expr, eol string) string {
	lines, _ := constraint.PlusBuildLines(x)
	return strings.Join(lines, eol)
}

func splice(src []byte, start, end int, text string) []byte {
	return slices.Concat(src[:start], []byte(text), src[end:])
}
