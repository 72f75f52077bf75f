package plan

import (
	"bytes"
	"go/ast"
	"go/token"
	"go/types"
	"slices"
	"strings"

	"golang.org/x/tools/go/ast/inspector"
	"golang.org/x/tools/go/types/typeutil"
)

const (
	variantSuffix = "_dbg"

	// BodySuffix names the function that holds a marked allocator's own code.
	BodySuffix = "_dbgbody"
	// Reserved starts every other name that generated code declares.
	Reserved = "_dbg"
)

// nameVariants returns the name of the variant of each function that gets one.
func nameVariants(s *scope, marks markSet, out *messages) map[string]string {
	variants := map[string]string{}
	for name, m := range marks {
		if m.elsewhere {
			variants[name] = lastName(name) + variantSuffix
		}
	}
	taken := map[*Package]map[string]token.Pos{}
	for _, pkg := range s.packages {
		taken[pkg] = similarNames(s, pkg, out)
	}
	// A function that is declared for several platforms has a variant on all or on none.
	without := map[string]bool{}
	for d := range s.funcs {
		m, name := marks.get(d.name), d.decl.Name.Name
		if !m.Helper {
			continue
		}
		variant := name + variantSuffix
		if m.inferred && d.decl.Recv != nil && token.IsExported(name) {
			variant = "_" + variant // one more exported method would show through reflect
		}
		variants[d.name] = variant
		if d.decl.Body == nil || isTestEntry(d.file.File, d.decl) {
			without[d.name] = true
			continue
		}
		for _, wanted := range []string{variant, name + BodySuffix} {
			if pos, clash := taken[d.pkg][wanted]; clash && m.inferred {
				without[d.name] = true
			} else if clash {
				out.errs.Add(s.at(pos), "%s clashes with the variant that is generated for %s; rename it", wanted, name)
			}
		}
	}
	for name := range without {
		delete(variants, name)
	}
	return variants
}

// similarNames returns the names in pkg that generated ones could clash with.
func similarNames(s *scope, pkg *Package, out *messages) map[string]token.Pos {
	names := map[string]token.Pos{}
	for _, f := range pkg.Files {
		if !bytes.Contains(f.Src, []byte(Reserved)) {
			continue
		}
		for c := range f.root().Preorder((*ast.Ident)(nil)) {
			id := c.Node().(*ast.Ident)
			if _, declares := f.Info.Defs[id]; !declares || !strings.Contains(id.Name, Reserved) {
				continue
			}
			names[id.Name] = id.Pos()
			if v, ok := f.Info.Defs[id].(*types.Var); isReserved(id.Name) && (!ok || !v.IsField()) {
				out.errs.Add(s.at(id.Pos()), "%s clashes with a name that generated code uses; rename it", id.Name)
			}
		}
	}
	return names
}

func isReserved(name string) bool {
	rest, ok := strings.CutPrefix(name, Reserved)
	switch rest {
	case "", "c", "site", "test", "testing", "embed", "stale", "sources", "os", "regexp":
		return ok
	}
	return ok && (strings.HasPrefix(rest, "call") || strings.HasPrefix(rest, "args"))
}

// needsOwnFrame reports whether a forwarding function in front of d would change
// what d does.
func needsOwnFrame(d declared) (needs bool) {
	d.at.Inspect([]ast.Node{(*ast.CallExpr)(nil), (*ast.FuncLit)(nil)}, func(c inspector.Cursor) bool {
		call, isCall := c.Node().(*ast.CallExpr)
		if !isCall {
			return false // a function literal has a frame of its own
		}
		switch fn := typeutil.Callee(d.file.Info, call).(type) {
		case *types.Builtin:
			needs = needs || fn.Name() == "recover"
		case *types.Func:
			needs = needs || slices.Contains(frameCounters, funcName(fn))
		}
		return !needs
	})
	return needs
}

// frameCounters are the functions that look at the frames above their caller.
var frameCounters = []string{"runtime.Caller", "runtime.Callers", "log.Output", "log.Logger.Output", "testing.common.Helper", "testing.TB.Helper"}
