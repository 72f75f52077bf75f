package generator

import (
	"fmt"
	"go/token"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/buildtag"
	"github.com/dbgheap/dbgheap/generator/internal/diag"
	"github.com/dbgheap/dbgheap/generator/internal/goargs"
	"github.com/dbgheap/dbgheap/generator/internal/load"
	"github.com/dbgheap/dbgheap/runtime/stale"
)

// noteUnlisted names the packages that a pattern passes over because none of their
// files is for this build.
func (r *twinRun) noteUnlisted(dir string, prog *load.Program) error {
	listed := map[string]bool{}
	for _, pkg := range prog.Packages {
		listed[pkg.Dir] = true
	}
	for _, pattern := range r.patterns {
		for _, folder := range walk(dir, pattern) {
			if listed[folder] {
				continue
			}
			files, err := load.GoFiles(folder)
			if err != nil {
				return err
			}
			for _, name := range files {
				src, _ := os.ReadFile(name)
				if !stale.Generated(src) && !buildtag.Mentions(buildtag.Of(src), "ignore") && (stale.Sources{}).Suspect(src) {
					r.plan.Skipped.Add(token.Position{Filename: name, Line: 1, Column: 1},
						"skipped: no file of this package is for this build; run dbgheapgen %s to rewrite it too", "./"+filepath.ToSlash(diag.Short(folder)))
				}
			}
		}
	}
	return nil
}

// walk returns the folders of a pattern such as ./..., whatever their files are
// built for. It returns nil for other patterns.
func walk(dir, pattern string) (dirs []string) {
	root, ok := strings.CutSuffix(pattern, "/...")
	if !ok || !strings.HasPrefix(root, ".") && !filepath.IsAbs(root) {
		return nil
	}
	if !filepath.IsAbs(root) {
		root, _ = filepath.Abs(filepath.Join(dir, root))
	}
	_ = fs.WalkDir(os.DirFS(root), ".", func(name string, e fs.DirEntry, err error) error { // what cannot be read holds no package
		if err != nil || !e.IsDir() {
			return nil
		}
		path := filepath.Join(root, name)
		if _, noModule := os.Stat(filepath.Join(path, "go.mod")); name != "." &&
			(noModule == nil || strings.ContainsAny(e.Name()[:1], "._") || e.Name() == "testdata" || e.Name() == "vendor") {
			return fs.SkipDir
		}
		dirs = append(dirs, path)
		return nil
	})
	return dirs
}

// folders returns the folders of patterns, as seen from dir, without loading them,
// so that code that does not compile can be cleaned.
func folders(dir string, patterns []string) (dirs []string, err error) {
	if patterns == nil {
		patterns = []string{"."}
	}
	for _, pattern := range patterns {
		found, path := walk(dir, pattern), pattern
		if !filepath.IsAbs(path) {
			path, _ = filepath.Abs(filepath.Join(dir, path))
		}
		// Windows drops the dots at the end of a name, and so would find "dir/...".
		if info, err := os.Stat(path); err == nil && info.IsDir() && !strings.Contains(pattern, "...") {
			found = []string{filepath.Clean(path)}
		}
		if found == nil {
			env, err := goargs.ReadEnv(dir)
			if err != nil {
				return nil, err
			}
			query := []string{"-e", "-find", "-f", "{{if and .Module .Module.Main}}{{.Dir}}{{end}}", "--", pattern}
			list := exec.Command("go", slices.Concat([]string{"list"}, env.ListFlags(), query)...)
			list.Dir, list.Env = dir, goargs.ListEnviron()
			out, err := list.Output()
			if found = strings.FieldsFunc(string(out), func(r rune) bool { return r == '\n' || r == '\r' }); err != nil || len(found) == 0 {
				return nil, fmt.Errorf("%s matches no package of this module; name a folder, or a pattern such as ./... that has some", pattern)
			}
		}
		dirs = append(dirs, found...)
	}
	slices.Sort(dirs)
	return slices.Compact(dirs), nil
}
