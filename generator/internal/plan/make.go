package plan

import (
	"go/ast"
	"go/token"
	"slices"

	"golang.org/x/sync/errgroup"
	"golang.org/x/tools/go/ast/inspector"

	"github.com/dbgheap/dbgheap/generator/internal/diag"
	"github.com/dbgheap/dbgheap/generator/internal/load"
)

// Make plans the rewrite of pkgs. For a whole build it adds the packages that
// directives and flags name.
//
// The first passes work out what each function does. The later ones go through
// the files with that knowledge, and each fills in its own fields of the plan.
func Make(prog *load.Program, pkgs []*load.Package, opts Options) (*Plan, error) {
	out := new(messages)
	s, found, err := readDirectives(prog, pkgs, opts, out)
	if err != nil {
		return nil, err
	}
	ignoreSites(s, found.sites, out)
	// Types and macros take the longest, and neither needs the other.
	var checking errgroup.Group
	checking.Go(func() error { return prog.Check(s.loaded(), mayMatter(s, found, opts.Infer)) })
	macros := findMacros(s, out)
	for _, f := range s.files {
		f.root() // the passes would build these while the other cores idle
	}
	if err := checking.Wait(); err != nil {
		return nil, err
	}

	marks, poolMarks := resolveFunctions(s, found, out), resolvePools(s, found, out)
	if out.errs != nil {
		return nil, out.errs
	}
	known := &catalog{marks: marks, allocators: groupAllocators(s, marks, out), pools: tracePools(s, poolMarks, out)}
	if out.errs != nil {
		return nil, out.errs
	}
	limitHolds(s, known, out)
	if opts.Infer {
		marks.addHelpers(inferHelpers(s, known))
	}
	variants := nameVariants(s, marks, out)
	resources := findResources(s, marks, out)

	wrapped := findCalls(s, known, variants, resources, macros, out)
	findChecks(s, marks, opts.Stress)
	checkIgnores(s, marks, out)
	ignoreCCalls(s, marks)
	findUnseen(s, known, wrapped, out)
	findLifecycle(s, opts.GateAll, out)
	listNames(s, marks, poolMarks)
	sortOutReleaseFiles(s, out)
	if out.errs != nil {
		return nil, out.errs
	}
	return &Plan{Fset: prog.Fset, Packages: s.packages, Notices: out.notices, Skipped: out.skipped}, nil
}

// messages collects what the passes have to tell the user.
type messages struct{ errs, notices, skipped diag.List }

// fail reports an error in a directive, or in the flag that it came from.
func (m *messages) fail(n named, format string, args ...any) {
	if n.isFlag() {
		format, args = "-%s %s: "+format, append([]any{n.Verb, n.Target}, args...)
	}
	m.errs.Add(n.pos, format, args...)
}

// A scope is the code that one run looks at. Its lists are fixed once the
// directives have been read.
type scope struct {
	prog     *load.Program
	whole    bool       // as in Options
	tags     []string   // as in Options
	packages []*Package // those to rewrite, by path
	others   []*Package // the module's packages that have twins from other runs
	planned  map[*load.Package]*Package
}

// loaded returns the packages whose source is needed.
func (s *scope) loaded() (pkgs []*load.Package) {
	for _, pkg := range slices.Concat(s.packages, s.others) {
		pkgs = append(pkgs, pkg.Package)
	}
	return pkgs
}

func (s *scope) rewrites(pkg *load.Package) bool { return s.planned[pkg] != nil }

// hasOwnTwins reports whether another run makes twins for pkg.
func (s *scope) hasOwnTwins(pkg *load.Package) bool {
	isOther := slices.ContainsFunc(s.others, func(other *Package) bool { return other.Package == pkg })
	return pkg.IsMain() && (isOther || len(pkg.Generated) > 0)
}

// at returns a position in the file itself, whatever its //line directives say.
func (s *scope) at(pos token.Pos) token.Position { return s.prog.Fset.PositionFor(pos, false) }

func (s *scope) lines(n ast.Node) Lines { return Lines{s.at(n.Pos()).Line, s.at(n.End()).Line} }

// files yields every file of the packages to rewrite.
func (s *scope) files(yield func(*Package, *File) bool) {
	for _, pkg := range s.packages {
		for _, f := range pkg.Files {
			if !yield(pkg, f) {
				return
			}
		}
	}
}

// A declared is a function declaration of a package to rewrite.
type declared struct {
	pkg  *Package
	file *File
	decl *ast.FuncDecl
	at   inspector.Cursor
	name string // as from funcName
}

// funcs yields every declared function of the packages to rewrite.
func (s *scope) funcs(yield func(declared) bool) {
	for pkg, f := range s.files {
		for at := range f.root().Children() {
			if fn, ok := at.Node().(*ast.FuncDecl); ok && !yield(declared{pkg, f, fn, at, declName(pkg.Package, f.File, fn)}) {
				return
			}
		}
	}
}
