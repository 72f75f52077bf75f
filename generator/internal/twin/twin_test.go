package twin

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/dbgheap/dbgheap/generator/internal/rewrite"
	"github.com/dbgheap/dbgheap/runtime/stale"
)

func makeFolder(t *testing.T, files map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func wantFolder(t *testing.T, dir string, want map[string]string) {
	t.Helper()
	got := map[string]string{}
	entries, _ := os.ReadDir(dir)
	for _, e := range entries {
		text, _ := os.ReadFile(filepath.Join(dir, e.Name()))
		got[e.Name()] = string(text)
	}
	if !maps.Equal(got, want) {
		t.Errorf("the folder holds %q, want %q", got, want)
	}
}

func TestSweepRemovesOnlyStagedFiles(t *testing.T) {
	users := map[string]string{"a.go": "a", ".dbgheapgen-notes": "mine", "12": "mine"}
	dir := makeFolder(t, users)
	if _, err := stage(filepath.Join(dir, "a.go"), []byte("half")); err != nil {
		t.Fatal(err)
	}
	Sweep([]string{dir})
	wantFolder(t, dir, users)
}

func TestCommitOutlivesASweep(t *testing.T) {
	dir := makeFolder(t, nil)
	path := filepath.Join(dir, "a.go")
	staged, err := stage(path, []byte("new"))
	if Sweep([]string{dir}); err == nil {
		err = commit(path, []byte("new"), staged)
	}
	if err != nil {
		t.Fatal(err)
	}
	wantFolder(t, dir, map[string]string{"a.go": "new"})
}

func TestApplyIsAllOrNothing(t *testing.T) {
	before := map[string]string{"a.go": "old"}
	dir := makeFolder(t, before)
	err := Apply([]Change{
		{filepath.Join(dir, "a.go"), []byte("old"), []byte("new")},
		{filepath.Join(dir, "a.dbg.go"), nil, []byte(stale.Header)},
		{filepath.Join(dir, "vanished.dbg.go"), []byte(stale.Header), nil},
	})
	if err == nil {
		t.Error("no error")
	}
	wantFolder(t, dir, before)
}

func TestCompareLeavesAFileOfTheUsers(t *testing.T) {
	dir := makeFolder(t, map[string]string{"a.dbg.go": "package mine"})
	if changes, err := compare(dir, map[string][]byte{"a.dbg.go": []byte(stale.Header)}, nil); err == nil {
		t.Errorf("got %q, want an error", changes)
	}
}

func TestUsualName(t *testing.T) {
	for original, want := range map[string]string{
		"x.go":                 "x.dbg.go",
		"x_linux.go":           "x_linux.dbg.go",
		"x_amd64_test.go":      "x_amd64.dbg_test.go",
		"x.pb_linux.go":        "x.pb_linux.dbg.go",
		"x_linux_test_test.go": "x_linux_test_test.go.dbg_test.go",
	} {
		if got := usualName(original); got != want {
			t.Errorf("%s: got %s, want %s", original, got, want)
		}
	}
}

func TestRecordedFlags(t *testing.T) {
	dir := makeFolder(t, map[string]string{"a": stale.Header + "\n", "b": stale.Header + "\r\n" + rewrite.FlagsPrefix + `["-pool=all"]` + "\r\nvar x int\r\n"})
	if got := RecordedFlags([]string{filepath.Join(dir, "a"), filepath.Join(dir, "b")}); !slices.Equal(got, []string{"-pool=all"}) {
		t.Errorf("got %q", got)
	}
}
