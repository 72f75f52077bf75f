package generator

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestFlagsThatChangeTheGoCommand(t *testing.T) {
	t.Setenv("DBGHEAP_CACHE", t.TempDir())
	t.Setenv("GOFLAGS", "-count=2")
	for _, c := range []struct{ settings, line, want string }{
		{"", "test -growth .", "-count=5 . DBGHEAP=growth=5"},
		{"growth=3,pages=1", "test -growth . -count 8", ". -count=8 DBGHEAP=pages=1,growth=8"},
		{"", "test . -update", ". -update"},
		{"", "test . -update -baseline known.txt", "."},
		{"baseline=known.txt", "test -update .", ". DBGHEAP=baseline=known.txt"},
		{"", "run -update .", "error"},
		{"", "run example.com/tool@v1.0.0", "error"},
		{"", "run ./tool@v1", "./tool@v1"},
		{"", "run -growth .", "error"},
		{"", "build -baseline known.txt", "error"},
	} {
		t.Setenv("DBGHEAP", c.settings)
		words, got := strings.Fields(c.line), "error"
		if r, err := newGoRun(words[0], words[1:]); err == nil {
			got = strings.Join(append(r.line.Args(), r.settings.environ()...), " ")
			r.temp.Remove()
		}
		if got != c.want {
			t.Errorf("DBGHEAP=%s %s: got %q, want %q", c.settings, c.line, got, c.want)
		}
	}
}

func TestSettings(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("DBGHEAP", "stack=4, stack=0,,json=out.jsonl, pages=1")
	s := readSettings()
	s.anchor("json")
	if s.isOn("stack") || !s.isOn("pages") || s.isOn("native") || !filepath.IsAbs(s.get("json")) {
		t.Errorf("got %q", s.fields)
	}
}

func TestStressKeepsOtherExperiments(t *testing.T) {
	t.Setenv("DBGHEAP_CACHE", t.TempDir())
	t.Setenv("GOEXPERIMENT", "fieldtrack")
	r, err := newGoRun("build", []string{"-stress"})
	if err != nil {
		t.Fatal(err)
	}
	defer r.temp.Remove()
	if got := os.Getenv("GOEXPERIMENT"); got != "fieldtrack,cgocheck2" || !r.stress {
		t.Errorf("GOEXPERIMENT=%s", got)
	}
}
