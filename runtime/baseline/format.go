package baseline

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

// Format is the number of the file format.
const Format = 1

const (
	heading = "dbgheap baseline" // followed by the format's number
	none    = "-"                // stands for a word that is empty
)

// Load reads a file. An error about its text starts with the name and the line.
func Load(name string) (*Baseline, error) {
	text, err := os.ReadFile(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w; to make a baseline, run dbgheapgen test -baseline FILE -update", err)
	} else if err != nil {
		return nil, err
	}
	return parse(name, decode(text))
}

// decode drops a byte-order mark, and undoes the UTF-16 that one may announce.
func decode(text []byte) string {
	for mark, order := range map[string]binary.ByteOrder{"\xFF\xFE": binary.LittleEndian, "\xFE\xFF": binary.BigEndian} {
		if rest, ok := bytes.CutPrefix(text, []byte(mark)); ok {
			units := make([]uint16, len(rest)/2)
			for i := range units {
				units[i] = order.Uint16(rest[2*i:])
			}
			return string(utf16.Decode(units))
		}
	}
	return strings.TrimPrefix(string(text), "\uFEFF")
}

var (
	lineEnd     = regexp.MustCompile(`\r*\n|\r`)
	mergeMarker = regexp.MustCompile(`^(<{7}|={7}|>{7}|\|{7})`)
)

func parse(name, text string) (*Baseline, error) {
	b, headed := new(Baseline), false
	var comments []string
	text = strings.ReplaceAll(text, "\u00A0", " ") // a paste leaves these; Text writes a real one escaped
	for i, line := range lineEnd.Split(text, -1) {
		var err error
		switch line = strings.TrimSpace(line); {
		case line == "":
		case !utf8.ValidString(line) || strings.Contains(line, "\x00"):
			err = errors.New("this is not UTF-8 text; save the file as UTF-8")
		case mergeMarker.MatchString(line):
			err = errors.New("a merge marker is left here; keep the entries of both sides, and remove the markers")
		case strings.HasPrefix(line, "#"):
			comments = append(comments, line)
		case !headed:
			err = checkHeading(line)
			b.comments, comments, headed = comments, nil, true
		default:
			var e Entry
			if e, err = parseEntry(line); err != nil {
				err = fmt.Errorf("%w; mend or remove the line", err)
			}
			e.comments, comments = comments, nil
			b.entries = append(b.entries, e)
		}
		if err != nil {
			return nil, fmt.Errorf("%s:%d: %w", name, i+1, err)
		}
	}
	b.trailer = comments
	return b, nil
}

func checkHeading(line string) error {
	number, ok := strings.CutPrefix(strings.Join(strings.Fields(line), " "), heading+" ")
	switch format, err := strconv.Atoi(number); {
	case !ok || err != nil || format < 1:
		return fmt.Errorf("this is not a baseline, whose first line is \"%s %d\"; name another file", heading, Format)
	case format > Format:
		return fmt.Errorf("this baseline has format %d, and this dbgheap reads only format %d; use a newer dbgheap", format, Format)
	}
	return nil
}

// words reads the words of an entry. After an error it gives only empty ones.
type words struct {
	rest string
	err  error
}

func (w *words) fail(format string, args ...any) {
	w.rest, w.err = "", cmp.Or(w.err, fmt.Errorf(format, args...))
}

// next returns the next word, which is to be what is described.
func (w *words) next(what string) (word string) {
	end := strings.IndexFunc(w.rest+" ", unicode.IsSpace)
	switch {
	case w.rest == "":
		w.fail("the entry ends before %s", what)
		return ""
	case strings.ContainsAny(w.rest[:1], "\"`"):
		quoted, err := strconv.QuotedPrefix(w.rest)
		if err != nil {
			w.fail("the quotes around %s do not close", what)
			return ""
		}
		word, _ = strconv.Unquote(quoted)
		end = len(quoted)
	case w.rest[:end] != none:
		word = w.rest[:end]
	}
	w.rest = strings.TrimSpace(w.rest[end:])
	return word
}

func parseEntry(line string) (e Entry, err error) {
	w := &words{rest: line}
	if e.Kind = finding.Kind(w.next("its kind")); e.Kind != finding.Leak && e.Kind != finding.Growth {
		w.fail("an entry starts with \"leak\" or \"growth\", and not with %q", e.Kind)
	}
	e.alloc = w.place()
	for w.rest != "" {
		switch key := w.next("a key"); key {
		case "inside":
			e.inside = w.place()
		case "from":
			e.caller = w.place()
		case "by":
			e.Native, e.by = true, w.next("the C function")
		case "during":
			pkg, test, _ := strings.Cut(w.next("the test"), ":")
			e.Witnesses = append(e.Witnesses, Witness{pkg, test})
		default:
			w.fail("found %q, and not \"inside\", \"from\", \"by\" or \"during\"", key)
		}
	}
	return e, w.err
}

var (
	fileAndLine = regexp.MustCompile(`^(.+):(\d{1,9})$`)
	turn        = regexp.MustCompile(`^([1-9]\d{0,8})/([1-9]\d{0,8}):([0-9a-f]{4})([0-9a-f]{4})$`)
)

func (w *words) place() (p place) {
	if p.file = w.next("a file"); p.file == "" {
		return p
	}
	if m := fileAndLine.FindStringSubmatch(p.file); m != nil {
		p.file = m[1]
		p.line, _ = strconv.Atoi(m[2])
	}
	p.function = w.next("the function")
	if pkg, function, ok := strings.Cut(p.function, ":"); ok {
		p.pkg, p.function = pkg, function
	}
	if p.code = w.next("the code"); p.code == "" && p.line > 0 {
		return p
	}
	word := w.next("the turn")
	m := turn.FindStringSubmatch(word)
	if m != nil {
		p.nth, _ = strconv.Atoi(m[1])
		p.count, _ = strconv.Atoi(m[2])
		p.before, p.after = m[3], m[4]
	}
	if m == nil || p.nth > p.count {
		w.fail("found %q, and not a turn such as 1/2:3fa291bc", word)
	}
	return p
}

// word spells s as one word.
func word(s string) string {
	needsQuotes := func(r rune) bool {
		return r == ' ' || r == '"' || r == '`' || r == utf8.RuneError || !unicode.IsPrint(r)
	}
	switch {
	case s == "":
		return none
	case s == none || strings.ContainsFunc(s, needsQuotes):
		return quote(s)
	}
	return s
}

func quote(s string) string {
	if strconv.CanBackquote(s) && !strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return "`" + s + "`"
	}
	return strconv.Quote(s)
}

func (p place) String() string {
	file, function := p.file, p.function
	if p.line > 0 {
		file += ":" + strconv.Itoa(p.line)
	}
	if p.pkg != "" {
		function = p.pkg + ":" + function
	}
	switch {
	case p.file == "":
		return none
	case p.code == "":
		return word(file) + " " + word(function) + " " + none
	}
	return fmt.Sprintf("%s %s %s %d/%d:%s%s", word(file), word(function), quote(p.code), p.nth, p.count, p.before, p.after)
}

// site returns e's line of the file, without its witnesses.
func (e Entry) site() string {
	line := string(e.Kind) + " " + e.alloc.String()
	if e.inside.file != "" {
		line += " inside " + e.inside.String()
	}
	if e.Native {
		line += " by " + word(e.by)
	}
	if e.caller.file != "" {
		line += " from " + e.caller.String()
	}
	return line
}

// String returns e's line of the file.
func (e Entry) String() string {
	line := e.site()
	for _, w := range e.Witnesses {
		line += " during " + word(strings.TrimSuffix(w.Package+":"+w.Test, ":"))
	}
	return line
}

// Text returns b as a file, with its entries sorted.
func (b *Baseline) Text() []byte {
	lines := append(slices.Clone(b.comments), fmt.Sprint(heading, " ", Format))
	byLine := map[string][]string{}
	for _, e := range b.entries {
		byLine[e.String()] = append(byLine[e.String()], e.comments...)
	}
	for _, line := range slices.Sorted(maps.Keys(byLine)) {
		lines = append(append(lines, byLine[line]...), line)
	}
	return []byte(strings.Join(append(lines, b.trailer...), "\n") + "\n")
}
