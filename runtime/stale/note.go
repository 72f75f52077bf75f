package stale

import (
	"bytes"
	"encoding/json"
	"fmt"
	"go/scanner"
	"go/token"
	"hash/fnv"
	"io/fs"
	"strings"
)

// notePrefix starts the line that holds a Note.
const notePrefix = "//dbgheapgen:note "

// A Note is what the generator knew of one source file. It is the last line of the
// file's twin, or of a generated file that holds nothing else. So no generated line
// depends on two source files, and edits to different files merge.
//
// Notes are data, and not declarations, so that the package's first initialiser can
// read them all before any code of the user's runs.
type Note struct {
	File string `json:"file,omitempty"` // the base name; "" for a file of another package
	// Sum is the file's Fingerprint. Without one, the file may change in any way
	// that does not make it suspect.
	Sum         string            `json:"sum,omitempty"`
	Names       []string          `json:"names,omitempty"` // those of Package.Names that the file declares
	Ranges      []Range           `json:"ranges,omitempty"`
	ClientTypes map[string]uint16 `json:"clientTypes,omitempty"`
}

// A Range is an entry.Range of a Note's file.
type Range struct {
	From   int    `json:"from"`
	To     int    `json:"to"`
	Func   string `json:"func,omitempty"`
	Helper bool   `json:"helper,omitempty"`
	Client int    `json:"client,omitempty"` // the subtype plus one, or 0
	Ignore bool   `json:"ignore,omitempty"`
}

// Comment returns n as a line of Go, without its line end.
func (n Note) Comment() string {
	text, err := json.Marshal(n)
	if err != nil {
		panic(err) // no field can fail
	}
	return notePrefix + string(text)
}

// NoteOf returns the note at the end of a generated file.
func NoteOf(text []byte) (n Note, ok bool) {
	text = bytes.TrimSpace(text)
	last, found := bytes.CutPrefix(text[bytes.LastIndexByte(text, '\n')+1:], []byte(notePrefix))
	return n, found && Generated(text) && json.Unmarshal(last, &n) == nil
}

// Notes returns the notes in a package's folder.
func Notes(files fs.FS) (notes []Note) {
	entries, _ := fs.ReadDir(files, ".")
	for _, e := range entries {
		if !IsOutputName(e.Name()) {
			continue
		}
		text, _ := fs.ReadFile(files, e.Name())
		if n, ok := NoteOf(text); ok {
			notes = append(notes, n)
		}
	}
	return notes
}

// IsOutputName reports whether the generator gives its files such a name.
func IsOutputName(name string) bool {
	return strings.HasSuffix(name, ".dbg.go") || strings.HasSuffix(name, ".dbg_test.go")
}

// Fingerprint returns a checksum of the tokens and comments of a file, and of the
// line that each is on. Line ends, indentation and a byte-order mark make no difference.
func Fingerprint(text []byte) string {
	h := fnv.New64a()
	file := token.NewFileSet().AddFile("", -1, len(text))
	var tokens scanner.Scanner
	tokens.Init(file, text, nil, scanner.ScanComments)
	var item []byte
	for {
		pos, tok, lit := tokens.Scan()
		switch {
		case tok == token.EOF:
			return fmt.Sprintf("%016x", h.Sum64())
		case tok == token.SEMICOLON && lit == "\n":
			continue
		case lit == "":
			lit = tok.String()
		}
		item = fmt.Appendln(item[:0], file.PositionFor(pos, false).Line, strings.TrimRight(lit, " \t\r"))
		h.Write(item)
	}
}
