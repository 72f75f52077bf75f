package plan

import (
	"go/ast"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/directive"
)

// mayMatter returns a test, by identifiers alone, for the functions whose bodies
// the plan needs types for. Type-checking bodies takes most of a run's time.
func mayMatter(s *scope, found *directives, infer bool) func(*ast.FuncDecl) bool {
	// Inference, pools and hold follow values through functions of any name.
	all := infer || len(found.onPools) > 0
	words := map[string]bool{"C": true, cgoMalloc: true, "M": true} // M as in testing.M
	for name, b := range builtins {
		if !strings.HasPrefix(name, "C.") && b.kind != poolMethod {
			words[lastName(name)] = true
		}
	}
	for _, d := range found.onFuncs {
		words[d.node.Name.Name] = true
		all = all || d.Hold
	}
	for _, n := range found.targets {
		words[lastName(n.Target)] = true
		all = all || n.Verb == directive.Pool || n.Hold
	}
	for _, f := range s.files {
		for _, d := range f.Syntax.Decls {
			if fn, ok := d.(*ast.FuncDecl); ok && f.Ignored != nil && slices.ContainsFunc(f.Ignored, s.lines(fn).overlaps) {
				words[fn.Name.Name] = true
			}
		}
	}
	return func(fn *ast.FuncDecl) bool {
		if all {
			return true
		}
		for n := range ast.Preorder(fn) {
			if id, ok := n.(*ast.Ident); ok && (words[id.Name] || strings.Contains(id.Name, Reserved)) {
				return true
			}
		}
		return false
	}
}
