// Package plan decides what to rewrite. It reads directives, resolves calls by
// type and returns a [Plan]; it produces no text and changes no file.
//
// Some words recur:
//
//   - A site is the file and line that a block is blamed on.
//   - A helper is a function that allocates or frees for its caller. Its variant is
//     a second form of it that takes the caller's site.
//   - A mark is what directives, flags and inference say of one function.
//   - A role is a mark of alloc, realloc or free. An allocator is a set of roles.
//   - A twin is the rewritten copy of a file, kept beside the original.
//
// [Make] lists the passes in their order.
package plan

import (
	"go/ast"
	"go/token"
	"slices"

	"golang.org/x/tools/go/ast/inspector"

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
	// Tags are the build tags that the program was loaded with, which #cgo lines may test.
	Tags []string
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
	GatePackage string     // the package, or its _test package, in which a TestMain can be added
	Generate    [][]string // the arguments of its go:generate lines for dbgheapgen
	ClientTypes map[string]uint16
	Unseen      []*Allocator // those with calls that this run knows it cannot see
	Names       []string     // as in stale.Sources
	// IgnoredSites are the sites of -ignore that lie in dependencies of this package.
	IgnoredSites []Site

	hooked bool // its start-up and exit are rewritten
}

// A Site is a line, with its file spelt as in reports.
type Site struct {
	File string
	Line int
}

// A File is the plan for one file.
type File struct {
	*load.File
	Twinned  bool     // its constraint has the !dbgheap that dbgheapgen adds
	Funcs    []*Func  // those that are marked or hold a Call
	Calls    []*Call  // in the order of the text, and from the outside in
	Checks   []*Check // likewise
	Ignored  []Lines
	Exits    []Exit
	Onces    []Once
	Main     *ast.FuncDecl
	TestMain *TestMain
	// Runners are where a testing.M goes, as an interface, to code that will exit unseen.
	Runners []ast.Expr
	Tests   []*ast.FuncDecl // those that are to tell the gate that they start

	flagged   []Lines              // those of Ignored that come from flags
	inspector *inspector.Inspector // made by root
}

// Changes reports whether the file's text has to change.
func (f *File) Changes() bool {
	hasEdits := len(f.Calls)+len(f.Checks)+len(f.Exits)+len(f.Onces)+len(f.Tests)+len(f.Runners) > 0
	hasEntry := f.Main != nil || f.TestMain != nil && f.TestMain.Param != ""
	return hasEdits || hasEntry || slices.ContainsFunc(f.Funcs, func(fn *Func) bool { return fn.Variant != "" })
}

// root returns the cursor of the file's syntax.
func (f *File) root() inspector.Cursor {
	if f.inspector == nil {
		f.inspector = inspector.New([]*ast.File{f.Syntax})
	}
	file, _ := f.inspector.Root().FirstChild()
	return file
}

// Lines is a range of lines, with both ends.
type Lines struct{ From, To int }

func (l Lines) holds(line int) bool { return l.From <= line && line <= l.To }

func (l Lines) overlaps(other Lines) bool { return l.From <= other.To && other.From <= l.To }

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

	MethodExpr bool // the receiver is the first argument
	Tuple      bool // the arguments are the results of one call
	Errno      bool // C's two-result form
	Discarded  bool // it is a statement

	Bridge   Bridge   // of a CCall
	Variant  string   // of a VariantCall
	Op       *Op      // of a WrappedCall
	InC      bool     // the WrappedCall is of a C function
	Extents  []Extent // of each argument of such a call
	Pool     Pool     // of a PoolCall
	Receiver Receiver // of a PoolCall, or a WrappedCall that frees its receiver
}

// An Extent is how much memory cgo searches for Go pointers behind an argument. It
// goes by the argument's spelling, which a wrapper has to imitate.
type Extent int

// The extents.
const (
	WholeObject Extent = iota
	Pointee            // as for &x.f
	Nothing            // as for unsafe.Pointer(&x.n), where n is a number
)

// A Pool says how one Get or Put is checked.
type Pool struct {
	Name        string // what "-pool NAME,off" takes, or ""
	Leaks, Hold bool
	Owned       []string // the slice fields that the struct being Put owns
}

// A Check is a C call whose pointer arguments are checked for use after free.
type Check struct {
	Name      *ast.Ident
	Arguments []Argument // at least one of which is not a ValueArgument
	// StressIn is set if the call is stressed. It is a block of the same function
	// that can declare a variable for the call's pointers.
	StressIn *ast.BlockStmt
}

// An Argument is an argument of a C call, or a part of one, that can be passed
// through a function without changing what the call or cgo's checks do.
type Argument struct {
	Expr ast.Expr
	Kind ArgumentKind
}

// An ArgumentKind says what there is to check of an Argument.
type ArgumentKind int

// The kinds of argument.
const (
	PointerArgument ArgumentKind = iota
	SliceArgument                // C gets the address of its first element
	ValueArgument                // nothing; it is listed only so that stress comes after it
)

// A Receiver says how to get from the operand of a selector to the method's own receiver.
type Receiver struct {
	Path    string // of embedded fields, as in ".Pool"
	Address bool   // the method wants a pointer, and the operand is none
	Deref   bool   // the other way round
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
