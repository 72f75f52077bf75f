package overlay

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/mod/module"
	"golang.org/x/tools/go/packages"

	"github.com/dbgheap/dbgheap/generator/internal/buildtag"
	"github.com/dbgheap/dbgheap/generator/internal/cache"
	"github.com/dbgheap/dbgheap/generator/internal/load"
	carried "github.com/dbgheap/dbgheap/runtime"
)

// runtimeModule returns a folder that holds the runtime as a module with no
// requirements. Its go line is too old to force the user's up; each file asks for
// the language that it needs.
func runtimeModule(c *cache.Cache) (string, error) {
	files := map[string][]byte{"go.mod": []byte("module " + load.Module + "\n\ngo 1.17\n")}
	err := fs.WalkDir(carried.Source, ".", func(name string, e fs.DirEntry, err error) error {
		if err != nil || e.IsDir() || strings.HasSuffix(name, "_test.go") || strings.Contains(name, "/testdata/") {
			return err
		}
		text, err := carried.Source.ReadFile(name)
		if strings.HasSuffix(name, ".go") {
			when := buildtag.And(buildtag.Of(text), buildtag.Is("go1.26"))
			if lines, _ := buildtag.Lines(text); lines != nil {
				text = buildtag.Remove(text, lines[0])
			}
			text = fmt.Appendf(nil, "//go:build %s\n\n%s", when, text)
		}
		files[path.Join("runtime", name)] = text
		return err
	})
	if err != nil {
		return "", err
	}
	sum := sha256.New()
	for _, name := range slices.Sorted(maps.Keys(files)) {
		sum.Write(fmt.Appendf(nil, "%s %d %s", name, len(files[name]), files[name]))
	}
	sound := func(dir string) bool {
		for name, want := range files {
			if have, err := os.ReadFile(filepath.Join(dir, name)); err != nil || !bytes.Equal(have, want) {
				return false
			}
		}
		return true
	}
	return c.Entry(fmt.Sprintf("runtime-%.8x", sum.Sum(nil)), sound, func(dir string) error {
		for name, text := range files {
			if err := writeFile(filepath.Join(dir, name), text); err != nil {
				return err
			}
		}
		return nil
	})
}

func writeFile(name string, text []byte) error {
	if err := os.MkdirAll(filepath.Dir(name), 0o777); err != nil {
		return err
	}
	return os.WriteFile(name, text, 0o666)
}

// moduleCopy returns a copy of a module of the module cache, where the go command
// allows no overlay. The copy is laid out as that cache is, which is how the
// runtime tells a frame's module and version.
func moduleCopy(c *cache.Cache, m *packages.Module) (string, error) {
	escaped, err := module.EscapePath(m.Path)
	if err != nil {
		return "", err
	}
	inner := filepath.Join("pkg", "mod", escaped+"@"+m.Version)
	sound := func(dir string) bool {
		return fs.WalkDir(os.DirFS(m.Dir), ".", func(name string, _ fs.DirEntry, err error) error {
			if err == nil {
				_, err = os.Lstat(filepath.Join(dir, inner, name))
			}
			return err
		}) == nil
	}
	dir, err := c.Entry(fmt.Sprintf("module-%.8x", sha256.Sum256([]byte(m.Dir+" "+inner))), sound, func(dir string) error {
		if err := os.CopyFS(filepath.Join(dir, inner), os.DirFS(m.Dir)); err != nil {
			return err
		}
		goMod, err := os.ReadFile(m.GoMod) // the module may have none of its own
		if err != nil {
			return err
		}
		return writeFile(filepath.Join(dir, inner, "go.mod"), goMod)
	})
	return filepath.Join(dir, inner), err
}
