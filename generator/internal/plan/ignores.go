package plan

import (
	"bytes"
	"go/ast"
	"go/token"
	"path"
	"slices"

	"github.com/dbgheap/dbgheap/generator/internal/load"
)

// ignoredLines returns the lines that an ignore comment covers: the statement that
// ends on its line or, if it stands alone, the one that starts below its group.
func ignoredLines(s *scope, f *File, c *ast.Comment, group *ast.CommentGroup, out *messages) Lines {
	pos := s.at(c.Pos())
	before := f.Src[pos.Offset-pos.Column+1 : pos.Offset]
	alone := len(bytes.TrimSpace(before)) == 0
	afterClosers := !alone && len(bytes.Trim(before, " \t)},]")) == 0
	line := pos.Line
	if alone {
		line = s.at(group.End()).Line + 1
	}

	covered := Lines{line, line}
	for c := range f.root().Preorder((*ast.CallExpr)(nil), (*ast.AssignStmt)(nil), (*ast.ExprStmt)(nil), (*ast.ReturnStmt)(nil),
		(*ast.DeferStmt)(nil), (*ast.GoStmt)(nil), (*ast.SendStmt)(nil), (*ast.GenDecl)(nil), (*ast.ValueSpec)(nil), (*ast.KeyValueExpr)(nil)) {
		if l := s.lines(c.Node()); l.From == line || l.To == line && afterClosers {
			covered = Lines{min(covered.From, l.From), max(covered.To, l.To)}
		}
	}
	if callsOn(s, f, covered) == nil {
		out.errs.Add(pos, "//dbgheap:ignore covers no call; put it at the end of the allocating line, on the line above, or on a func")
	}
	return covered
}

// callsOn returns the calls and conversions that open on the lines.
func callsOn(s *scope, f *File, lines Lines) (calls []*ast.CallExpr) {
	for c := range f.root().Preorder((*ast.CallExpr)(nil)) {
		if call := c.Node().(*ast.CallExpr); lines.holds(s.at(call.Lparen).Line) {
			calls = append(calls, call)
		}
	}
	return calls
}

// checkIgnores refuses an ignore that can have no effect.
func checkIgnores(s *scope, marks markSet, out *messages) {
	for _, f := range s.files {
		if f.Excluded {
			continue
		}
		for _, lines := range f.Ignored {
			isFlag := slices.Contains(f.flagged, lines)
			hasSite := slices.ContainsFunc(f.Calls, func(c *Call) bool { return lines.holds(s.at(c.Name.Pos()).Line) })
			if hasSite || slices.ContainsFunc(callsOn(s, f, lines), func(call *ast.CallExpr) bool { return mayBeBlamed(s, marks, f, call, isFlag) }) {
				continue
			}
			what := "//dbgheap:ignore"
			if isFlag {
				what = "-ignore"
			}
			out.errs.Add(token.Position{Filename: f.Path, Line: lines.From, Column: 1},
				"%s covers no allocation here; if a function on this line allocates, mark it //dbgheap:helper or ignore the line inside it", what)
		}
	}
}

// mayBeBlamed reports whether a block may find its way to this call through the stack.
// A site that was copied from a report gets the benefit of any doubt.
func mayBeBlamed(s *scope, marks markSet, f *File, call *ast.CallExpr, fromReport bool) bool {
	if f.Info.Types[call.Fun].IsType() || languageBuiltin(f.Info, call) != "" {
		return false
	}
	u, static := callee(f.Info, call)
	switch {
	case !static:
		return true // it may be a helper
	case u.inC():
		return builtins[u.key].kind != readsC
	case isAbstract(u.fn), builtins[u.key].kind == heapAPI, marks[u.key] != nil:
		return true
	case u.fn.Pkg() == nil || u.fn.Pkg() == f.Types:
		return false
	}
	// The blocks of a dependency are blamed on the nearest line of the user's own too.
	isCgoDependency := func(pkg *load.Package) bool { return pkg.Rewritable() && !pkg.IsMain() && pkg.HasCgo() }
	switch pkg := s.prog.Package(u.fn.Pkg().Path()); {
	case pkg == nil || !pkg.Rewritable(): // it may lead to one, as database/sql does
		return fromReport || slices.ContainsFunc(s.prog.Packages, isCgoDependency)
	case !s.rewrites(pkg):
		return true // another run may have made it a helper
	default:
		return !pkg.IsMain() && (fromReport || slices.ContainsFunc(pkg.Closure(), isCgoDependency))
	}
}

// ignoreCCalls ignores the lines that call an ignored C function, since the blocks
// that C allocates get their line from the stack.
func ignoreCCalls(s *scope, marks markSet) {
	for _, f := range s.files {
		if !f.Imports("C") {
			continue
		}
		for u, call := range callsIn(f.Info, f.root()) {
			if !u.inC() || !marks.get(u.key).Ignore {
				continue
			}
			carriesSite := slices.ContainsFunc(f.Calls, func(c *Call) bool { return c.Expr == call && c.Kind == CCall })
			if lines := s.lines(call); !carriesSite && !slices.Contains(f.Ignored, lines) {
				f.Ignored = append(f.Ignored, lines)
			}
		}
	}
}

// ignoreSites applies the flags "-ignore file.go:LINE".
func ignoreSites(s *scope, flags []named, out *messages) {
	for _, n := range flags {
		problem := "no package of this build has that file; give the site as a report prints it, with the file's path from its module"
		matched := false
		for _, pkg := range s.prog.Packages {
			if !pkg.Rewritable() || !slices.Contains(reportedDirs(s, pkg), path.Dir(n.File)) {
				continue
			}
			if why := ignoreSite(s, pkg, Site{n.File, n.Line}); why == "" {
				matched = true
			} else {
				problem = why
			}
		}
		if !matched {
			out.fail(n, "%s", problem)
		}
	}
}

// reportedDirs returns how reports may spell the folder of pkg. A test binary does
// not know the version of a vendored or replaced dependency that is not rewritten,
// and gives its import path.
func reportedDirs(s *scope, pkg *load.Package) []string {
	dirs := []string{path.Clean(pkg.SiteDir())}
	if !pkg.IsMain() && !s.rewrites(pkg) {
		dirs = append(dirs, pkg.Path)
	}
	return dirs
}

// ignoreSite ignores one line of a package, or says why it cannot.
func ignoreSite(s *scope, pkg *load.Package, site Site) (problem string) {
	name, line := path.Base(site.File), site.Line
	if err := s.prog.Parse([]*load.Package{pkg}, false); err != nil {
		return err.Error()
	}
	files := newPackage(pkg, pkg.Files).Files
	if s.rewrites(pkg) {
		files = s.planned[pkg].Files
	}
	i := slices.IndexFunc(files, func(f *File) bool { return f.Name() == name })
	if i < 0 {
		return "package " + pkg.Path + " has no such file in this build; give the site as a report prints it"
	}

	// For a C call of several lines, the stack may give the last.
	f := files[i]
	var lines Lines
	for c := range f.root().Preorder((*ast.CallExpr)(nil)) {
		call := c.Node().(*ast.CallExpr)
		if opens := s.at(call.Lparen).Line; opens == line || lines.From != line && s.at(call.Rparen).Line == line {
			lines = Lines{opens, line}
		}
	}
	switch {
	case lines == Lines{}:
		return "there is no call on that line; if the code has moved, take the site from a new report"
	case s.rewrites(pkg):
		f.Ignored, f.flagged = append(f.Ignored, lines), append(f.flagged, lines)
	case s.hasOwnTwins(pkg):
		return "package " + pkg.Path + " has twins of its own; give the flag to the run that makes them"
	default:
		for _, importer := range s.packages {
			if slices.Contains(importer.Closure(), pkg) {
				importer.IgnoredSites = append(importer.IgnoredSites, site)
			}
		}
	}
	return ""
}
