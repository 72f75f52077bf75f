package plan

import (
	"os"
	"path/filepath"
	"testing"
)

func TestWasTwinned(t *testing.T) {
	const excluded = "//go:build !dbgheap\n\npackage p\n"
	generated := map[string]string{
		"debug.dbg.go":         "package p; func either() {}",
		"a.dbg.go":             "package p; func kept() {}; func (T) moved() {}; func grab_dbg() {}",
		"00_dbgheap.dbg.go":    `package p; var _ = []string{"deleted.go", "deleted.dbg.go", "older.go"}`,
		"noted.go.note.dbg.go": "package p\n// {\"file\":\"noted.go\"}",
	}
	files := map[string]struct {
		text string
		want bool
	}{
		"a.go":        {excluded + "func kept() {}", true},
		"deleted.go":  {excluded, true},
		"split.go":    {excluded + "func (T) moved() {}", true},
		"copied.go":   {excluded + "func other() { C.malloc(1) }", true},
		"helped.go":   {excluded + "func another() { grab() }", true},
		"older.go":    {excluded + "func older() { C.malloc(1) }", false},
		"noted.go":    {excluded + "func noted() { C.malloc(1) }", false},
		"idle.go":     {excluded + "func (U) moved() {}", false},
		"release.go":  {excluded + "func either() { C.malloc(1) }", false},
		"debug.go":    {"//go:build dbgheap && !dbgheap\n\npackage p\nfunc either() {}", true},
		"reworded.go": {"//go:build !dbgheap && cgo\n\npackage p\nfunc own() { C.malloc(1) }", false},
	}

	dir := t.TempDir()
	write := func(name, text string) string {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, []byte(text), 0o666); err != nil {
			t.Fatal(err)
		}
		return path
	}
	var paths []string
	for name, text := range generated {
		paths = append(paths, write(name, text))
	}
	for name, f := range files {
		write(name, f.text)
	}
	for name, f := range files {
		if got := WasTwinned(filepath.Join(dir, name), paths); got != f.want {
			t.Errorf("%s: got %t", name, got)
		}
	}
}
