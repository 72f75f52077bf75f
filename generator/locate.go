package generator

import (
	"path"
	"path/filepath"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/load"
	"github.com/dbgheap/dbgheap/runtime/finding"
)

// locate is a launch.Locator.
func (r *goRun) locate(function, file string) string {
	name, _ := r.locateOwn(function, file)
	return name
}

// locateOwn is a racelog.Locator.
func (r *goRun) locateOwn(function, file string) (name string, own bool) {
	pkg := r.packageOf(function, file)
	if pkg == nil {
		return "", false
	}
	return path.Join(pkg.SiteDir(), path.Base(file)), pkg.IsMain() || pkg.Root
}

// packageOf returns the package of a stack frame. It is nil for the standard library
// and for dbgheap's runtime.
func (r *goRun) packageOf(function, file string) (best *load.Package) {
	dir, function := path.Dir(file), strings.ReplaceAll(function, "%2e", ".")
	for _, pkg := range r.prog.Packages {
		if !pkg.Rewritable() {
			continue
		}
		inCopy := !pkg.IsMain() && strings.HasSuffix(dir, "/"+pkg.SiteDir())
		if dir == filepath.ToSlash(pkg.Dir) || inCopy {
			return pkg
		}
		// Under -trimpath, only the function tells.
		prefixes := []string{pkg.Path + ".", pkg.Path + "_test."}
		if pkg.Root && pkg.Name == "main" && path.Base(file) != "_testmain.go" {
			prefixes = append(prefixes, "main.")
		}
		for _, prefix := range prefixes {
			if strings.HasPrefix(function, prefix) {
				best = pkg
			}
		}
	}
	return best
}

func (r *goRun) sourceLine(s finding.Site) string {
	for _, pkg := range r.prog.Packages {
		if pkg.Rewritable() && pkg.SiteDir() == path.Dir(s.File) {
			if line := finding.SourceLine(filepath.Join(pkg.Dir, path.Base(s.File)), s.Line); line != "" {
				return line
			}
		}
	}
	return ""
}
