package reports

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/google/pprof/profile"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

func hostile() []byte {
	const text = "a\"b'\\ \x1b[2J\r\n\xff\u202e[x](y):%.go"
	site := finding.Site{File: text, Line: 1, Func: "p." + text}
	return finding.Finding{
		Kind: finding.Leak, Blocks: 1, Bytes: 2, Request: 3, Type: text, SubtypeName: text, GoType: text, Allocator: text,
		Tests: []string{text}, Notes: []string{text}, Data: []byte(text), Alloc: site, Inside: site, Stack: []finding.Site{site}, Free: finding.Call{Site: site},
	}.JSON()
}

func read(t *testing.T, input []byte) (list []finding.Finding, badLines []int) {
	var s Set
	if err := s.Read(bytes.NewReader(input), func(line int, _ error) { badLines = append(badLines, line) }); err != nil {
		t.Fatal(err)
	}
	return s.Findings(), badLines
}

func TestBadLinesAreSkipped(t *testing.T) {
	good := string(hostile())
	input := "\uFEFF" + good + strings.Repeat("x", 3*MaxLine) + "\n\r\n" + good[:40] + good + "[]\n" + good + good[:40]
	if list, bad := read(t, []byte(input)); len(list) != 1 || list[0].Blocks != 3 || !slices.Equal(bad, []int{2, 4, 5, 7}) {
		t.Errorf("got %+v, with bad lines %v", list, bad)
	}
}

func isText(s string) bool {
	return utf8.ValidString(s) && !strings.ContainsFunc(s, func(r rune) bool { return r < ' ' && r != '\n' || r == '\u202e' })
}

func FuzzRead(f *testing.F) {
	f.Add(hostile())
	f.Add([]byte(`{"version":1,"kind":"invalid free","free":{"fromC":true}}`))
	f.Fuzz(func(t *testing.T, input []byte) {
		list, _ := read(t, input)
		var text, sarif, pprof bytes.Buffer
		if err := errors.Join(WriteText(&text, list, finding.Style{}), WriteSARIF(&sarif, list), WritePprof(&pprof, list)); err != nil {
			t.Fatal(err)
		}
		if !isText(text.String()) || strings.Count("\n"+text.String(), "\ndbgheap: ") != len(list) {
			t.Errorf("text: %q", &text)
		}
		if !json.Valid(sarif.Bytes()) || !isText(sarif.String()) {
			t.Errorf("SARIF: %q", &sarif)
		}
		if p, err := profile.Parse(&pprof); err != nil || len(p.Sample) != len(list) || !isText(p.String()) {
			t.Errorf("pprof: %v, %v", p, err)
		}
	})
}
