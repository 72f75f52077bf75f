package plan

import (
	"bytes"
	"go/ast"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/buildtag"
)

// TwinNames returns the names that the twin of a file may have. The second sorts
// right beside the original, for when the first would change the order of init.
func TwinNames(name string) [2]string {
	if stem, ok := strings.CutSuffix(name, "_test.go"); ok {
		return [2]string{stem + ".dbg_test.go", name + ".dbg_test.go"}
	}
	return [2]string{strings.TrimSuffix(name, ".go") + ".dbg.go", name + ".dbg.go"}
}

// Unexcluded returns the file's text without the !dbgheap that dbgheapgen added.
func (f *File) Unexcluded() []byte {
	if !f.Twinned {
		return f.Src
	}
	src, _ := buildtag.Include(f.Src)
	return src
}

// sortOutReleaseFiles tells the files that dbgheapgen has excluded from the debug
// build from those that their author has, and drops the latter from the plan.
func (p *planner) sortOutReleaseFiles() {
	for _, pkg := range p.Packages {
		// With no generated file left, as when they are not committed, every file
		// that needs a twin is still marked.
		removed := len(pkg.Generated) == 0 && !slices.ContainsFunc(pkg.Files, func(f *File) bool {
			return len(f.Calls) > 0 && !buildtag.ReleaseOnly(buildtag.Of(f.Src))
		})
		pkg.Files = slices.DeleteFunc(slices.Clone(pkg.Files), func(f *File) bool {
			if !buildtag.ReleaseOnly(buildtag.Of(f.Src)) {
				return false
			}
			_, ourForm := buildtag.Include(f.Src)
			hadTwin := HadTwin(f.Name(), pkg.Generated)
			if hadTwin && !ourForm {
				p.errs.Add(p.at(f.Syntax.Package), MovedTag)
			}
			f.Twinned = ourForm && (hadTwin || removed && f.Changes() && !pkg.hasDebugCounterpart(f))
			if !f.Twinned {
				pkg.Others = append(pkg.Others, f.Path)
			}
			return !f.Twinned
		})
	}
}

// MovedTag is the error for a constraint that cannot be put back as it was.
const MovedTag = "the build constraint no longer ends in \"&& !dbgheap\"; move that term back to its end"

// HadTwin reports whether the generated files of a folder show that the named file was given a twin.
func HadTwin(name string, generated []string) bool {
	names := TwinNames(name)
	return slices.ContainsFunc(generated, func(path string) bool {
		if slices.Contains(names[:], filepath.Base(path)) {
			return true
		}
		if !strings.HasPrefix(filepath.Base(path), "00_") {
			return false
		}
		listing, _ := os.ReadFile(path) // the support file outlives a deleted twin
		return bytes.Contains(listing, []byte(strconv.Quote(names[0]))) || bytes.Contains(listing, []byte(strconv.Quote(names[1])))
	})
}

// hasDebugCounterpart reports whether a file that the user wrote for the debug
// build declares something that f does.
func (pkg *Package) hasDebugCounterpart(f *File) bool {
	names := topLevelNames(f.Syntax)
	return slices.ContainsFunc(pkg.Files, func(other *File) bool {
		if !other.Excluded {
			return false
		}
		tags := buildtag.Of(other.Src)
		return buildtag.Mentions(tags, buildtag.Tag) && !buildtag.ReleaseOnly(tags) &&
			slices.ContainsFunc(topLevelNames(other.Syntax), func(name string) bool { return slices.Contains(names, name) })
	})
}

func topLevelNames(f *ast.File) (names []string) {
	ast.Inspect(f, func(n ast.Node) bool {
		switch n := n.(type) {
		case *ast.FuncDecl:
			names = append(names, n.Name.Name)
		case *ast.TypeSpec:
			names = append(names, n.Name.Name)
		case *ast.ValueSpec:
			for _, name := range n.Names {
				names = append(names, name.Name)
			}
		default:
			return true
		}
		return false
	})
	return slices.DeleteFunc(names, func(name string) bool { return name == "_" || name == "init" })
}
