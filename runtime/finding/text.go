package finding

import (
	"cmp"
	"fmt"
	"path"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A Style says how to dress a report. The zero Style is plain.
type Style struct {
	Color  bool
	Source func(Site) string // the text of a line, or ""
}

const namedTests = 3

// Text returns the report of f.
func (f Finding) Text(style Style) string {
	var b strings.Builder
	line := func(format string, args ...any) { fmt.Fprintf(&b, "    "+format+"\n", args...) }
	call := func(what string, c Call) {
		if c == (Call{}) {
			return
		}
		line("%s %s", what, c.text(style))
		if style.Source == nil || c.File == "" {
			return
		}
		if source := strings.TrimSpace(style.Source(c.Site)); source != "" {
			line("    | %s", style.paint("2", Escape(strings.ReplaceAll(source, "\t", " "))))
		}
	}

	fmt.Fprintf(&b, "dbgheap: %s: %s\n", style.paint("1;31", Escape(string(f.Kind))), f.Summary())
	call("allocated", Call{Site: f.Alloc, Inside: f.Inside, By: f.By})
	call("called", Call{Site: f.Caller})
	for i, c := range f.CStack {
		line("    #%d %s", i, c)
	}
	for i, s := range f.Stack {
		line("    #%d %s in %s", len(f.CStack)+i, s, Escape(path.Base(s.Func)))
	}
	call("freed", f.Free)
	call("freed again", f.Again)
	call("accessed", f.Access)
	if n := len(f.Tests); n > namedTests {
		line("during %s and %d more", Escape(strings.Join(f.Tests[:namedTests], ", ")), n-namedTests)
	} else if n > 0 {
		line("during %s", Escape(strings.Join(f.Tests, ", ")))
	}
	if f.Damaged > 0 {
		line("%s damaged at offset %d: %s", Count(f.Damaged, "byte"), f.Offset, dump(f.Damage))
	}
	if f.grouped() && f.Request > 0 {
		contents := ""
		if len(f.Data) > 0 {
			contents = ": " + dump(f.Data)
		}
		line("first is {%s}, %s%s", f.number(), Count(f.Size, "byte"), contents)
	}
	for _, note := range f.Notes {
		line("%s", Escape(note))
	}
	if f.Request > 0 && f.Kind != Live {
		where := "at the allocation"
		if f.grouped() {
			where = "there"
		}
		line("to stop %s, rerun with DBGHEAP=breakalloc=%s", where, f.number())
	}
	return b.String()
}

func (f Finding) grouped() bool { return f.Kind == Leak || f.Kind == Growth || f.Kind == Live }

// number spells the request number as breakalloc takes it.
func (f Finding) number() string {
	if f.Native {
		return "c" + strconv.FormatInt(f.Request, 10)
	}
	return strconv.FormatInt(f.Request, 10)
}

// Summary returns what follows the kind on a report's first line.
func (f Finding) Summary() string {
	var parts []string
	switch {
	case f.grouped():
		parts = []string{Count(f.Blocks, "block"), Count(f.Bytes, "byte")}
		if f.IndirectBlocks > 0 {
			verb := map[bool]string{true: "it points", false: "they point"}[f.Blocks == 1]
			parts = append(parts, fmt.Sprintf("and %d more that %s to (%s)", f.IndirectBlocks, verb, Count(f.IndirectBytes, "byte")))
		}
	case f.Request > 0:
		parts = []string{"block {" + f.number() + "}", Count(f.Size, "byte")}
	case f.Blocks > 0 && f.Size == 0 && f.Allocator != "":
		parts = []string{"an object"}
	case f.Blocks > 0:
		parts = []string{"a block of " + Count(f.Size, "byte")}
	default:
		return "not a block of this heap"
	}
	kind := f.Type
	if f.Type == "client" || f.Subtype != 0 {
		kind += " subtype " + strconv.Itoa(int(f.Subtype))
	}
	if f.SubtypeName != "" {
		kind += " (" + f.SubtypeName + ")"
	}
	if kind != "" {
		parts = append(parts, kind)
	}
	if f.GoType != "" {
		parts = append(parts, "Go type "+f.GoType)
	}
	if f.Allocator != "" {
		parts = append(parts, "from "+f.Allocator)
	}
	return Escape(strings.Join(parts, ", "))
}

func (c Call) text(style Style) string {
	by := "C code"
	if c.By != (CFrame{}) {
		by = c.By.String()
	}
	if c.File == "" {
		return "by " + by
	}
	text := "at " + style.paint("1", c.String())
	if _, name, ok := strings.Cut(path.Base(c.Inside.Func), "."); ok && c.Inside.Func != "" {
		text += fmt.Sprintf(" (in %s, %s)", Escape(name), c.Inside)
	} else if c.Inside.File != "" {
		text += fmt.Sprintf(" (in %s)", c.Inside)
	}
	switch {
	case c.By != CFrame{}:
		return text + ", by " + by
	case c.FromC:
		return "by C code, called " + text
	}
	return text
}

// String returns the function, with its line and its library where those are known.
func (c CFrame) String() string {
	text := cmp.Or(c.Func, "code")
	if c.File != "" {
		text += fmt.Sprintf(" (%s:%d)", path.Base(c.File), c.Line)
	}
	if c.Object != "" {
		text += " in " + c.Object
	}
	return Escape(text)
}

func (s Style) paint(code, text string) string {
	if !s.Color {
		return text
	}
	return "\x1b[" + code + "m" + text + "\x1b[0m"
}

func dump(data []byte) string {
	return fmt.Sprintf("<%s> % X", Printable(data, '.'), data)
}

// Printable returns data with filler for each byte that is not printable ASCII.
func Printable(data []byte, filler byte) []byte {
	text := make([]byte, len(data))
	for i, c := range data {
		if text[i] = c; c < ' ' || c > '~' {
			text[i] = filler
		}
	}
	return text
}

// Escape spells out control codes and invalid UTF-8, so that s cannot drive a terminal.
func Escape(s string) string {
	var b strings.Builder
	for len(s) > 0 {
		r, n := utf8.DecodeRuneInString(s)
		if unicode.IsGraphic(r) && (r != utf8.RuneError || n > 1) {
			b.WriteString(s[:n])
		} else {
			b.WriteString(strings.Trim(strconv.QuoteToASCII(s[:n]), `"`))
		}
		s = s[n:]
	}
	return b.String()
}

// Count returns "1 block" or "2 blocks".
func Count[N int | int64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}
