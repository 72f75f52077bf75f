package plan

import (
	"go/ast"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/directive"
)

// mayMatter returns a test, by identifiers alone, for the functions whose bodies
// the plan needs types for.
func (p *planner) mayMatter() func(*ast.FuncDecl) bool {
	// Inference, pools and hold follow values through functions of any name.
	all := p.Infer || len(p.pools) > 0
	words := map[string]bool{"C": true, cgoMalloc: true, "M": true} // M as in testing.M
	add := func(name string) { words[name[strings.LastIndexByte(name, '.')+1:]] = true }
	for name := range heapCalls {
		add(name)
	}
	for name := range onceWrappers {
		add(name)
	}
	for _, name := range []string{"Exit", "Fatal", "Fatalf", "Fatalln"} {
		add(name)
	}
	for _, d := range p.onFuncs {
		add(d.decl.Name.Name)
		all = all || d.Hold
	}
	for _, n := range p.named {
		add(n.Target)
		all = all || n.Verb == directive.Pool || n.Hold
	}
	for _, pkg := range p.Packages {
		for _, f := range pkg.Files {
			for _, d := range f.Syntax.Decls {
				fn, ok := d.(*ast.FuncDecl)
				if ok && slices.ContainsFunc(f.Ignored, func(l Lines) bool { return p.at(fn.Pos()).Line <= l.To && l.From <= p.at(fn.End()).Line }) {
					add(fn.Name.Name)
				}
			}
		}
	}
	return func(fn *ast.FuncDecl) (matters bool) {
		matters = all
		ast.Inspect(fn, func(n ast.Node) bool {
			if id, ok := n.(*ast.Ident); ok && (words[id.Name] || strings.Contains(id.Name, Reserved)) {
				matters = true
			}
			return !matters
		})
		return matters
	}
}
