// Package plan decides what to rewrite. It reads directives, resolves calls by
// type and returns a [Plan]; it produces no text and touches no file.
package plan

import (
	"go/ast"
	"go/token"
	"slices"

	"github.com/dbgheap/dbgheap/generator/internal/diag"
	"github.com/dbgheap/dbgheap/generator/internal/directive"
	"github.com/dbgheap/dbgheap/generator/internal/load"
)

// Options are the choices of one run.
type Options struct {
	Flags []*directive.Directive
	Infer bool
	// Whole says that the run covers a whole build, as an overlay does. Twins have
	// to fit with those that other runs make.
	Whole   bool
	GateAll bool
	// Stress makes C calls collect garbage once their arguments are evaluated.
	Stress bool
}

// A Plan is all that is to be rewritten.
type Plan struct {
	Fset     *token.FileSet
	Packages []*Package
	Notices  diag.List
	Skipped  diag.List // calls and files that will not be seen
}

// A Package is the plan for one folder.
type Package struct {
	*load.Package
	Files       []*File
	Gated       bool
	Generate    [][]string // the arguments of its go:generate lines for dbgheapgen
	ClientTypes map[string]uint16
	Unseen      []*Allocator // those with calls that this run knows it cannot see
	Names       []string     // as in stale.Sources
}

// A File is the plan for one file.
type File struct {
	*load.File
	Twinned  bool    // its constraint has the !dbgheap that dbgheapgen adds
	Funcs    []*Func // those that are marked or hold a Call
	Calls    []*Call
	Ignored  []Lines
	Exits    []Exit
	Onces    []Once
	Main     *ast.FuncDecl
	TestMain *TestMain
	// Runners are where a testing.M goes, as an interface, to code that will exit unseen.
	Runners []ast.Expr
	Tests   []*ast.FuncDecl // those that are to tell the gate that they start
	// NoCallbacks are the "#cgo nocallback" lines, which have to go because C's
	// frees call back into Go.
	NoCallbacks []token.Pos
}

// Changes reports whether the file's text has to change.
func (f *File) Changes() bool {
	return len(f.Calls)+len(f.Exits)+len(f.Onces)+len(f.Tests)+len(f.Runners)+len(f.NoCallbacks) > 0 || f.Main != nil || f.TestMain != nil && f.TestMain.Param != "" ||
		slices.ContainsFunc(f.Funcs, func(fn *Func) bool { return fn.Variant != "" })
}

// Lines is a range of lines, with both ends.
type Lines struct{ From, To int }

// A Func is a declared function or method.
type Func struct {
	Decl *ast.FuncDecl
	Name string // import/path.Func or import/path.Type.Method
	Mark
	Variant string // the name of the variant that takes a site, if it gets one
	// OwnFrame is set if the body depends on being the function that was called, as
	// recover does, so that a forwarding function cannot take its name.
	OwnFrame bool
	Op       *Op // if it is an allocator's
}

// A Mark is what directives say of a function.
type Mark struct {
	Helper    bool
	HasClient bool
	Client    uint16
	Ignore    bool
}

// A CallKind says what a Call becomes.
type CallKind int

// The kinds of call.
const (
	CCall       CallKind = iota // C.malloc and its kin
	HeapCall                    // dbgheap.Malloc and its kin
	VariantCall                 // a helper, or an allocator that is rewritten
	WrappedCall                 // an allocator that is not, so the call is wrapped
	PoolCall
)

// A Call is a call that gets a site. For a WrappedCall or a PoolCall it may be a
// function value.
type Call struct {
	Kind   CallKind
	Expr   *ast.CallExpr // nil for a value
	Fun    ast.Expr      // the name or selector, without parentheses or type arguments
	Name   *ast.Ident
	Callee string // its full name
	In     *Func  // nil at package level
	Ignore bool

	Variant    string
	MethodExpr bool // the receiver is the first argument
	Tuple      bool // the arguments are the results of one call
	Errno      bool // C's two-result form
	Discarded  bool // it is a statement
	Op         *Op
	InC        bool
	Leaks      bool
	Receiver   Receiver
}

// A Receiver says how to get from the operand of a selector to the method's own receiver.
type Receiver struct {
	Path    string // of embedded fields, as in ".Pool"
	Address bool
}

// An Exit is a use of os.Exit, or of log's or a log.Logger's Fatal functions.
type Exit struct {
	Fun      ast.Expr
	Name     *ast.Ident
	Receiver *Receiver // for a Logger's method
}

// A Once is a function that a package-level Once runs.
type Once struct {
	Arg     ast.Expr
	Wrapper string
}

// A TestMain is the user's own, in a gated package.
type TestMain struct {
	Decl        *ast.FuncDecl
	Param       string // "" if it has no name, and so runs no test
	ExitsUnseen bool
}

// A planner holds the state of one Make.
type planner struct {
	*Plan
	Options
	prog    *load.Program
	errs    diag.List
	planned map[*load.Package]*Package
	read    map[*load.Package]bool // its directives have been

	others []*Package // the module's packages that have twins from other runs

	onFuncs     []onFunction
	marks       map[string]*mark // by function name
	named       []named
	pools       map[string]poolMark // by variable
	poolDecls   []poolDecl
	allPools    *poolMark
	allocators  []*Allocator
	implemented map[*Allocator]bool // interfaces with a rewritten implementation
	wrapped     map[*role]bool      // those that are tracked at their calls
}

// Make plans the rewrite of pkgs. For a whole build it adds the packages that
// directives and flags name.
func Make(prog *load.Program, pkgs []*load.Package, opts Options) (*Plan, error) {
	p := &planner{
		Plan: &Plan{Fset: prog.Fset}, Options: opts, prog: prog,
		planned: map[*load.Package]*Package{}, read: map[*load.Package]bool{},
		marks: map[string]*mark{}, pools: map[string]poolMark{},
		implemented: map[*Allocator]bool{}, wrapped: map[*role]bool{},
	}
	if err := p.readDirectives(pkgs); err != nil {
		return nil, err
	}
	var all []*load.Package
	for _, pkg := range slices.Concat(p.Packages, p.others) {
		all = append(all, pkg.Package)
	}
	if err := prog.Check(all, p.mayMatter()); err != nil {
		return nil, err
	}
	for _, step := range []func(){p.resolveTargets, p.groupAllocators, p.tracePools, p.limitHolds, p.infer, p.nameVariants, p.findCalls, p.findUnseen, p.findLifecycle, p.sortOutReleaseFiles} {
		if step(); len(p.errs) > 0 {
			return nil, p.errs
		}
	}
	return p.Plan, nil
}

func (p *planner) at(pos token.Pos) token.Position { return p.Fset.PositionFor(pos, false) }

// funcs yields every declared function of the planned packages.
func (p *planner) funcs(yield func(declared) bool) {
	for _, pkg := range p.Packages {
		for _, f := range pkg.Files {
			for _, d := range f.Syntax.Decls {
				if fn, ok := d.(*ast.FuncDecl); ok && !yield(declared{pkg, f, fn, declName(pkg.Package, f.File, fn)}) {
					return
				}
			}
		}
	}
}

type declared struct {
	pkg  *Package
	file *File
	decl *ast.FuncDecl
	name string
}
