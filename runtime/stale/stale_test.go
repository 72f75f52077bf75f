package stale

import (
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

const (
	original    = "//go:build !dbgheap\n\npackage p\n\nfunc main() { os.Exit(1) }\n"
	releaseOnly = "//go:build !dbgheap\n\npackage p\n\nconst debug = false\n"
)

func generated(n Note) string { return Header + "\n\npackage p\n\n" + n.Comment() + "\n" }

// folder returns files with the changes, of which "" removes a file.
func folder(files, changes map[string]string) fstest.MapFS {
	files = maps.Clone(files)
	maps.Copy(files, changes)
	fsys := fstest.MapFS{}
	for name, text := range files {
		if text != "" {
			fsys[name] = &fstest.MapFile{Data: []byte(text)}
		}
	}
	return fsys
}

func TestCheck(t *testing.T) {
	fresh := map[string]string{
		"a.go":               original,
		"a.dbg.go":           generated(Note{File: "a.go", Sum: Fingerprint([]byte(original)), Names: []string{"text"}}),
		"own.go":             releaseOnly,
		"own.go.note.dbg.go": generated(Note{File: "own.go"}),
		"plain.go":           "package p\n",
	}
	const leftOut = "is left out of the debug build, but has no twin"
	for name, c := range map[string]struct {
		changes map[string]string
		want    []string
	}{
		"fresh":             {},
		"line ends and BOM": {changes: map[string]string{"a.go": bom + strings.ReplaceAll(original, "\n", "\r\n")}},
		"spacing":           {changes: map[string]string{"a.go": strings.ReplaceAll(original, "{ ", "{\t")}},
		"harmless edits":    {changes: map[string]string{"plain.go": "package p\nvar x int // C.malloc\n", "own.go": releaseOnly + "var y int\n"}},
		"edited":            {map[string]string{"a.go": strings.ReplaceAll(original, "1", "2")}, []string{"d/a.go has changed"}},
		"moved down":        {map[string]string{"a.go": "\n" + original}, []string{"d/a.go has changed"}},
		"removed":           {map[string]string{"a.go": ""}, []string{"d/a.go is gone"}},
		"twin removed":      {map[string]string{"a.dbg.go": ""}, []string{"d/a.go " + leftOut}},
		"renamed":           {map[string]string{"a.go": "", "b.go": original}, []string{"d/a.go is gone", "d/b.go " + leftOut}},
		"copied":            {map[string]string{"b.go": original}, []string{"d/b.go " + leftOut}},
		"calls C":           {map[string]string{"plain.go": "package p\nvar x = C.malloc(1)\n"}, []string{"d/plain.go " + hasNoTwin}},
		"calls a helper":    {map[string]string{"plain.go": "package p\nvar x = text()\n"}, []string{"d/plain.go " + hasNoTwin}},
		"uses a name":       {map[string]string{"own.go": releaseOnly + "var x sync.Once\n"}, []string{"d/own.go " + hasNoTwin}},
	} {
		got := Package{Dir: "d", Names: []string{"sync.Once"}}.problems(folder(fresh, c.changes))
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestVerify(t *testing.T) {
	fresh := map[string]string{"a.go": original, "a.dbg.go": Header + "\npackage p\n", "own.go": releaseOnly}
	s := Sources{Sums: map[string]string{"a.go": Sum([]byte(original))}, Twins: []string{"a.dbg.go"}}
	for want, changes := range map[string]map[string]string{
		"":                  {"a.go": strings.ReplaceAll(original, "\n", "\r\n")},
		"a.go has changed":  {"a.go": original + "\n"},
		"a.go is gone":      {"a.go": ""},
		"a.dbg.go is gone":  {"a.dbg.go": ""},
		"b.go " + hasNoTwin: {"b.go": "package p\n//dbgheap:helper\n"},
	} {
		if got := strings.Join(s.problems(folder(fresh, changes)), "; "); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestSuspect(t *testing.T) {
	const heap = `"github.com/dbgheap/dbgheap/runtime/dbgheap"`
	for text, want := range map[string]bool{
		"import " + heap + "; var b = dbgheap.Malloc(1)": true,
		"import h " + heap + "; var b = h.New[int]()":    true,
		"import . " + heap + "; var b = Malloc(1)":       true,
		"import " + heap + "; var b = dbgheap.Enabled":   false,
		`var s = "C.free"`: false,
		"//dbgheap:gate":   false,
		"//dbgheap:ignore": true,
	} {
		if got := (Sources{Gated: true}).Suspect([]byte(text)); got != want {
			t.Errorf("%s: got %t", text, got)
		}
	}
}

func TestNoteOf(t *testing.T) {
	want := Note{File: "a.go", Sum: "1", Ranges: []Range{{From: 1, To: 2, Func: "p.F", Helper: true, Client: 5}}, ClientTypes: map[string]uint16{"T": 4}}
	text := strings.ReplaceAll(generated(want), "\n", "\r\n")
	if got, ok := NoteOf([]byte(text)); !ok || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %t", got, ok)
	}
	if _, ok := NoteOf([]byte(strings.TrimPrefix(text, Header))); ok {
		t.Error("found a note in a file of the user's")
	}
}
