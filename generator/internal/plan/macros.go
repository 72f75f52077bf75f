package plan

import (
	"bytes"
	"go/ast"
	"regexp"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"
)

// macros says, for each file, which of malloc, calloc, realloc and free stand for
// something else in its calls. Such a call has to keep its meaning.
type macros map[*File]map[string]bool

// A preprocessed is the C preprocessor's answer about one text.
type preprocessed struct {
	redefined []string
	err       error
}

// findMacros asks the C preprocessor about the built-in C calls of each package.
func findMacros(s *scope, out *messages) macros {
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	callers := map[*Package]map[string][]*File{}
	answers := map[*Package]map[string]*preprocessed{} // by function
	for _, pkg := range s.packages {
		callers[pkg], answers[pkg] = cLibraryCallers(pkg), map[string]*preprocessed{}
		cc, bySource := s.prog.CCompiler(pkg.Package, s.tags), map[string]*preprocessed{}
		for name, files := range callers[pkg] {
			source, isBuilt := compiledWith(pkg, name, files)
			if isBuilt && bySource[source] == nil {
				answer := new(preprocessed)
				bySource[source] = answer
				group.Go(func() error {
					answer.redefined, answer.err = cc.Redefined(source)
					return nil
				})
			}
			if answers[pkg][name] = new(preprocessed); isBuilt {
				answers[pkg][name] = bySource[source]
			}
		}
	}
	_ = group.Wait() // each answer keeps its own error

	found := macros{}
	for pkg, f := range s.files {
		found[f] = map[string]bool{}
		for name, answer := range answers[pkg] {
			// The headers of a file for another build may not be here, so there only its own text can tell.
			unasked := f.Excluded || answer.err != nil
			found[f][name] = slices.Contains(answer.redefined, name) || unasked && definesInText(f, name)
			if answer.err != nil && callers[pkg][name][0] == f {
				out.notices.Add(s.at(f.Syntax.Package), "cannot tell whether a header redefines %s (%v); it is taken to be the C library's", name, answer.err)
			}
		}
	}
	return found
}

// cLibraryCallers returns, by C function, the files whose built-in calls reach it.
// It goes by the text, since types are not known yet.
func cLibraryCallers(pkg *Package) map[string][]*File {
	callers := map[string][]*File{}
	for _, f := range pkg.Files {
		if !f.Imports("C") && !bytes.Contains(f.Src, []byte(cgoMalloc)) {
			continue
		}
		for n := range ast.Preorder(f.Syntax) {
			if name := builtins[spelledC(n)].reaches; name != "" && !slices.Contains(callers[name], f) {
				callers[name] = append(callers[name], f)
			}
		}
	}
	return callers
}

// spelledC returns C.name for a node that is spelt so, and otherwise "".
func spelledC(n ast.Node) string {
	switch n := n.(type) {
	case *ast.Ident:
		if n.Name == cgoMalloc {
			return "C.malloc"
		}
	case *ast.SelectorExpr:
		if x, ok := n.X.(*ast.Ident); ok && x.Name == "C" {
			return "C." + n.Sel.Name
		}
	}
	return ""
}

// compiledWith returns the C that comes before cgo's call of a function. There is
// one such call for the whole package: that of malloc follows the preambles that
// cgo exports, and any other is in the first file that needs it.
func compiledWith(pkg *Package, name string, callers []*File) (source string, isBuilt bool) {
	switch i := slices.IndexFunc(callers, func(f *File) bool { return !f.Excluded }); {
	case i < 0:
		return "", false
	case name == "malloc":
		return pkg.ExportedPreambles(), true
	default:
		return callers[i].Preamble(), true
	}
}

func definesInText(f *File, name string) bool {
	return name != "malloc" && f.Imports("C") && regexp.MustCompile(`#[ \t]*define[ \t]+`+name+`\b`).MatchString(f.Preamble())
}
