package overlay

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/dbgheap/dbgheap/generator/internal/cache"
	"github.com/dbgheap/dbgheap/generator/internal/goargs"
	"github.com/dbgheap/dbgheap/generator/internal/load"
)

// start enters a folder of files, of which user.json is the user's overlay.
func start(t *testing.T, files map[string]string) (o *Overlay, abs func(string) string) {
	dir, folder := t.TempDir(), fstest.MapFS{"user.json": {Data: []byte("{}")}}
	for name, text := range files {
		folder[name] = &fstest.MapFile{Data: []byte(text)}
	}
	errCopy := os.CopyFS(dir, folder)
	t.Chdir(dir)
	t.Setenv(cache.Variable, t.TempDir())
	c, errCache := cache.Open()
	o, err := New("user.json", t.TempDir(), c)
	if err = errors.Join(errCopy, errCache, err); err != nil {
		t.Fatal(err)
	}
	return o, func(name string) string { return filepath.Join(dir, name) }
}

func textOf(o *Overlay, path string) string {
	text, _ := os.ReadFile(o.Replace[path])
	return string(text)
}

func TestOriginals(t *testing.T) {
	o, abs := start(t, map[string]string{"a.go": "", "b.go": "", "user.json": `{"Replace": {"b.go": "edited.go", "c.go": "theirs.go"}}`})
	want := map[string]string{"a.go": abs("a.go"), "b.go": abs("edited.go"), "added.go": ""}
	for name := range want {
		if err := o.Put(abs(name), []byte("new")); err != nil {
			t.Fatal(err)
		}
	}
	originals := o.Originals()
	for name, original := range want {
		if got, ok := originals[o.Replace[abs(name)]]; !ok || got != original || len(originals) != len(want) {
			t.Errorf("%s: got %v", name, originals)
		}
	}
}

func TestKeepPlain(t *testing.T) {
	o, abs := start(t, map[string]string{"twinned.go": "//go:build linux && !dbgheap\n\npackage p\n", "plain.go": "package p // !dbgheap\n"})
	err := o.KeepPlain([]string{abs("twinned.go"), abs("plain.go")})
	if got := textOf(o, abs("twinned.go")); err != nil || got != "//go:build linux && dbgheap\n\npackage p\n" || len(o.Replace) != 1 {
		t.Errorf("got %q in %v: %v", got, o.Replace, err)
	}
}

func TestVendoredModulesBecomeReplacements(t *testing.T) {
	o, abs := start(t, map[string]string{
		"go.mod":             "module m\n\ngo 1.21\n\nrequire example.com/dep v1.2.3\n",
		"vendor/modules.txt": "# example.com/dep v1.2.3\r\n## explicit; go 1.20\r\nexample.com/dep\r\n",
	})
	line := new(goargs.Line)
	if _, err := NewModules(o, goargs.Env{GOMOD: abs("go.mod")}, line); err != nil {
		t.Fatal(err)
	}
	goMod := textOf(o, abs("go.mod"))
	for _, want := range []string{"go 1.21\n", load.Module + " v0.0.0", load.Module + " => ", "example.com/dep => "} {
		if !strings.Contains(goMod, want) {
			t.Errorf("no %q in:\n%s", want, goMod)
		}
	}
	if got := textOf(o, abs("vendor/example.com/dep/go.mod")); got != "module example.com/dep\ngo 1.20\n" || line.Get("mod") != "readonly" {
		t.Errorf("got %q, with %v", got, line.Args())
	}
}
