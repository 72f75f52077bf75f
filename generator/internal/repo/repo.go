// Package repo finds the sites of a report in the repository that they came from.
// A site's file is relative to its module, and a repository may have modules anywhere.
package repo

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/mod/modfile"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

// A Repo is a checkout. All its paths count from its root, with slashes.
type Repo struct {
	files   fs.FS
	modules []module            // the one that the user stands in first; never empty
	sources map[string][]string // the lines of the files that have been read
}

type module struct{ path, dir string }

// Find returns the repository that holds dir. If there is none, the module that holds
// dir stands for it, or else dir itself.
func Find(dir string) *Repo {
	if abs, err := filepath.Abs(dir); err == nil {
		dir = abs
	}
	moduleDir := above(dir, "go.mod")
	root := cmp.Or(above(dir, ".git"), moduleDir, dir)
	current := "."
	if rel, err := filepath.Rel(root, moduleDir); err == nil && filepath.IsLocal(rel) {
		current = filepath.ToSlash(rel)
	}
	return newRepo(os.DirFS(root), current)
}

// above returns the nearest folder, from dir up, that has a file of that name, or "".
func above(dir, name string) string {
	for {
		if _, err := os.Stat(filepath.Join(dir, name)); err == nil {
			return dir
		}
		if dir == filepath.Dir(dir) {
			return ""
		}
		dir = filepath.Dir(dir)
	}
}

func newRepo(files fs.FS, currentModule string) *Repo {
	r := &Repo{files: files, sources: map[string][]string{}}
	_ = fs.WalkDir(files, ".", func(name string, e fs.DirEntry, err error) error { // what cannot be read holds no module
		switch {
		case err != nil || name == ".":
		case e.IsDir() && (strings.HasPrefix(e.Name(), ".") || slices.Contains([]string{"vendor", "testdata", "node_modules"}, e.Name())):
			return fs.SkipDir
		case e.Name() == "go.mod":
			text, _ := fs.ReadFile(files, name)
			m := module{modfile.ModulePath(text), path.Dir(name)}
			if m.dir == currentModule {
				r.modules = slices.Insert(r.modules, 0, m)
			} else {
				r.modules = append(r.modules, m)
			}
		}
		return nil
	})
	if r.modules == nil {
		r.modules = []module{{dir: currentModule}}
	}
	return r
}

// GoMod returns the path of the go.mod that the user stands under, or else of the first.
func (r *Repo) GoMod() string { return path.Join(r.modules[0].dir, "go.mod") }

// version is what follows a dependency's module path in a site.
var version = regexp.MustCompile(`@(v\d[^/]*)?/`)

// Path returns the path of a site's file. It reports false for a site that is empty,
// or is not the repository's own.
func (r *Repo) Path(s finding.Site) (string, bool) {
	if !fs.ValidPath(s.File) || version.MatchString(s.File) {
		return "", false
	}
	best, found := r.modules[0], false
	for _, m := range r.modules {
		if r.lines(path.Join(m.dir, s.File)) == nil {
			continue
		}
		// Two modules may have a file of one name. The function tells them apart.
		pkg := path.Join(m.path, path.Dir(s.File))
		if function := strings.ReplaceAll(s.Func, "%2e", "."); strings.HasPrefix(function, pkg+".") || strings.HasPrefix(function, pkg+"_test.") {
			return path.Join(m.dir, s.File), true
		}
		if !found {
			best, found = m, true
		}
	}
	return path.Join(best.dir, s.File), true
}

// closure is the end of the name of a function literal, which counts those before it.
var closure = regexp.MustCompile(`(\.(func|deferwrap|gowrap)?\d+)+$`)

// Describe returns words for a site that stay the same when its line moves: its file,
// its function, its text, and how many lines of that function have the text before it.
func (r *Repo) Describe(s finding.Site) string {
	if s.File == "" {
		return ""
	}
	function := closure.ReplaceAllString(s.Func, "")
	name, own := r.Path(s)
	if !own {
		return version.ReplaceAllString(s.File, "/") + " " + function
	}
	lines := r.lines(name)
	if s.Line < 1 || s.Line > len(lines) {
		return name + " " + function
	}
	squeeze := func(line string) string { return strings.Join(strings.Fields(line), " ") }
	text, earlier := squeeze(lines[s.Line-1]), 0
	for i := s.Line - 1; i > 0 && !strings.HasPrefix(lines[i], "func "); i-- {
		if squeeze(lines[i-1]) == text {
			earlier++
		}
	}
	return fmt.Sprint(name, " ", function, " ", earlier, " ", text)
}

// lines returns nil for a file that is not there.
func (r *Repo) lines(name string) []string {
	lines, known := r.sources[name]
	if known {
		return lines
	}
	if info, err := fs.Stat(r.files, name); err == nil && info.Mode().IsRegular() {
		text, _ := fs.ReadFile(r.files, name)
		lines = strings.Split(string(text), "\n")
	}
	r.sources[name] = lines
	return lines
}
