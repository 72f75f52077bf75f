package reports

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"unicode/utf8"

	"github.com/google/pprof/profile"

	"github.com/dbgheap/dbgheap/generator/internal/repo"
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
	return slices.Collect(s.All()), badLines
}

func TestBadLinesAreSkipped(t *testing.T) {
	good := string(hostile())
	input := "\uFEFF" + good + strings.Repeat("x", 3*MaxLine) + "\n\r\n" + good[:40] + good + "[]\n" + good + good[:40]
	if list, bad := read(t, []byte(input)); len(list) != 1 || list[0].Blocks != 3 || !slices.Equal(bad, []int{2, 4, 5, 7}) {
		t.Errorf("got %+v, with bad lines %v", list, bad)
	}
}

func TestMergeKeepsEveryTotal(t *testing.T) {
	f := finding.Finding{
		Kind: finding.Growth, Blocks: 1, Bytes: 2, IndirectBlocks: 3, IndirectBytes: 4, Tests: []string{"TestA"},
		Native: true, By: finding.CFrame{Func: "_ZN3lib4openEi"},
	}
	g := f
	g.Tests, g.By.Func = []string{"TestB"}, "lib::open"
	list, _ := read(t, slices.Concat(f.JSON(), g.JSON()))
	f.Merge(g)
	f.By = g.By
	if len(list) != 1 || !bytes.Equal(list[0].JSON(), f.JSON()) {
		t.Errorf("got %+v, want %+v", list, f)
	}
}

func TestFullSetRefuses(t *testing.T) {
	line := hostile()
	s := Set{text: MaxText - len(line)}
	if err := s.Read(bytes.NewReader(slices.Concat(line, line)), nil); err != nil {
		t.Error("a repeat needs no room:", err)
	}
	if err := s.Read(bytes.NewReader(finding.Finding{Kind: finding.Overrun}.JSON()), nil); !errors.Is(err, ErrTooLarge) {
		t.Errorf("got %v", err)
	}
}

func TestProfileHasCFramesAndSingleLabels(t *testing.T) {
	f := finding.Finding{
		Kind: finding.Leak, Tests: []string{"TestB", "TestA"}, CStack: []finding.CFrame{{Func: "grow"}, {Func: "parse"}},
		Alloc: finding.Site{File: "lib@v1.0.0/a.go", Line: 1, Func: "lib.Parse"}, Caller: finding.Site{File: "m.go", Line: 2, Func: "main.main"},
	}
	var out bytes.Buffer
	errWrite := WritePprof(&out, slices.Values([]finding.Finding{f}))
	p, err := profile.Parse(&out)
	if err = errors.Join(errWrite, err); err != nil {
		t.Fatal(err)
	}
	got := fmt.Sprint(p.Sample[0].Label)
	for _, l := range p.Sample[0].Location {
		got += " " + l.Line[0].Function.Name
	}
	if want := "map[kind:[leak] test:[TestA,TestB]] grow parse lib.Parse main.main"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

// sarifOf returns the results for findings in a repository whose module, in svc, has one file.
func sarifOf(t *testing.T, source string, findings ...finding.Finding) []sarifResult {
	root := t.TempDir()
	errCopy := os.CopyFS(root, fstest.MapFS{".git": {}, "svc/go.mod": {Data: []byte("module m\n")}, "svc/a.go": {Data: []byte(source)}})
	var out bytes.Buffer
	var log sarifLog
	errWrite := WriteSARIF(&out, slices.Values(findings), repo.Find(filepath.Join(root, "svc")))
	if err := errors.Join(errCopy, errWrite, json.Unmarshal(out.Bytes(), &log)); err != nil {
		t.Fatal(err)
	}
	return log.Runs[0].Results
}

func TestSARIFPlacesEveryResult(t *testing.T) {
	own, dependency := finding.Site{File: "a.go", Line: 2}, finding.Site{File: "lib@v1.0.0/b.go", Line: 7}
	var got []string
	for _, r := range sarifOf(t, "", finding.Finding{Alloc: own}, finding.Finding{Alloc: dependency, Caller: own}, finding.Finding{Alloc: dependency}, finding.Finding{}) {
		at := r.Locations[0].Physical
		got = append(got, fmt.Sprint(at.Artifact.URI, ":", at.Region.StartLine))
	}
	if want := []string{"svc/a.go:2", "svc/a.go:2", "svc/go.mod:1", "svc/go.mod:1"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestFingerprintsSurviveMoves(t *testing.T) {
	leak := func(line int) finding.Finding {
		return finding.Finding{Kind: finding.Leak, Bytes: int64(line), Alloc: finding.Site{File: "a.go", Line: line, Func: "m.F"}}
	}
	const body = "func F() {\n\talloc()\n\talloc()\n}\n"
	before := sarifOf(t, body, leak(2), leak(3))
	after := sarifOf(t, "func G() {\n\talloc()\n}\n"+body, leak(6), leak(5))
	if before[0].Fingerprints != after[1].Fingerprints || before[1].Fingerprints != after[0].Fingerprints || before[0].Fingerprints == before[1].Fingerprints {
		t.Errorf("before: %+v\nafter: %+v", before, after)
	}
}

func isText(s string) bool {
	return utf8.ValidString(s) && !strings.ContainsFunc(s, func(r rune) bool { return r < ' ' && r != '\n' || r == '\u202e' })
}

func FuzzRead(f *testing.F) {
	empty := repo.Find(f.TempDir())
	f.Add(hostile())
	f.Add([]byte(`{"version":1,"kind":"invalid free","free":{"fromC":true}}`))
	f.Fuzz(func(t *testing.T, input []byte) {
		list, _ := read(t, input)
		var text, sarif, pprof bytes.Buffer
		all := slices.Values(list)
		if err := errors.Join(WriteText(&text, all, finding.Style{}), WriteSARIF(&sarif, all, empty), WritePprof(&pprof, all)); err != nil {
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
