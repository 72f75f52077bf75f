package plan

import (
	"bytes"
	"go/ast"
	"go/token"
	"go/types"
	"strings"
)

const (
	variantSuffix = "_dbg"

	// BodySuffix names the function that holds a marked allocator's own code.
	BodySuffix = "_dbgbody"
	// Reserved starts every other name that generated code declares.
	Reserved = "_dbg"
)

// nameVariants decides which marked functions get a variant, and what it is called.
func (p *planner) nameVariants() {
	taken := map[*Package]map[string]token.Pos{}
	for _, pkg := range p.Packages {
		taken[pkg] = p.similarNames(pkg)
	}
	without := map[*mark]bool{}
	for d := range p.funcs {
		m := p.marks[d.name]
		if m == nil || !m.Helper {
			continue
		}
		name := d.decl.Name.Name
		m.variant = name + variantSuffix
		if m.inferred && d.decl.Recv != nil && token.IsExported(name) {
			m.variant = "_" + m.variant // one more exported method would show through reflect
		}
		if d.decl.Body == nil || isTestEntry(d.file.File, d.decl) {
			without[m] = true
			continue
		}
		for _, wanted := range []string{m.variant, name + BodySuffix} {
			if pos, clash := taken[d.pkg][wanted]; clash && m.inferred {
				without[m] = true
			} else if clash {
				p.errs.Add(p.at(pos), "%s clashes with the variant that is generated for %s; rename it", wanted, name)
			}
		}
	}
	for m := range without {
		m.variant = ""
	}
}

// similarNames returns the names in pkg that generated ones could clash with.
func (p *planner) similarNames(pkg *Package) map[string]token.Pos {
	names := map[string]token.Pos{}
	for _, f := range pkg.Files {
		if !bytes.Contains(f.Src, []byte(Reserved)) {
			continue
		}
		for n := range ast.Preorder(f.Syntax) {
			id, ok := n.(*ast.Ident)
			if !ok || !strings.Contains(id.Name, Reserved) {
				continue
			}
			if _, declares := f.Info.Defs[id]; !declares {
				continue
			}
			names[id.Name] = id.Pos()
			if v, ok := f.Info.Defs[id].(*types.Var); isReserved(id.Name) && (!ok || !v.IsField()) {
				p.errs.Add(p.at(id.Pos()), "%s clashes with a name that generated code uses; rename it", id.Name)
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
	return ok && strings.HasPrefix(rest, "call")
}

// needsOwnFrame reports whether a forwarding function in front of decl would
// change what decl does.
func needsOwnFrame(info *types.Info, decl *ast.FuncDecl) (needs bool) {
	ast.Inspect(decl.Body, func(n ast.Node) bool {
		if call, ok := n.(*ast.CallExpr); ok {
			if id, ok := ast.Unparen(call.Fun).(*ast.Ident); ok && info.Uses[id] == types.Universe.Lookup("recover") {
				needs = true
			}
			if u, ok := callee(info, call); ok {
				switch u.key {
				case "runtime.Caller", "runtime.Callers", "log.Output", "log.Logger.Output", "testing.common.Helper", "testing.TB.Helper":
					needs = true
				}
			}
		}
		_, nested := n.(*ast.FuncLit)
		return !nested && !needs
	})
	return needs
}
