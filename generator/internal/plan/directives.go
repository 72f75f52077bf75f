package plan

import (
	"cmp"
	"go/ast"
	"go/token"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/tools/go/ast/edge"

	"github.com/dbgheap/dbgheap/generator/internal/directive"
	"github.com/dbgheap/dbgheap/generator/internal/load"
)

// A named is a directive with its position, or a flag.
type named struct {
	*directive.Directive
	pos token.Position
}

func (n named) isFlag() bool { return n.pos.Filename == "" }

// A placed is a directive on a declaration.
type placed[N ast.Node] struct {
	named
	pkg  *Package
	file *File
	node N
}

// directives are those that mean nothing until types are known. The others (gate,
// client, and ignore on a line) go straight into the plan.
type directives struct {
	onFuncs []placed[*ast.FuncDecl]
	onPools []placed[*ast.Ident]
	targets []named // those that name their target
	sites   []named // the flags that name a line
}

// readDirectives parses pkgs and the packages that their directives bring in.
func readDirectives(prog *load.Program, pkgs []*load.Package, opts Options, out *messages) (*scope, *directives, error) {
	s := &scope{prog: prog, whole: opts.Whole, tags: opts.Tags, planned: map[*load.Package]*Package{}}
	found := new(directives)
	for _, d := range opts.Flags {
		if d.File != "" {
			found.sites = append(found.sites, named{Directive: d})
		} else {
			found.targets = append(found.targets, named{Directive: d})
		}
	}
	for len(pkgs) > 0 {
		if err := prog.Parse(pkgs, !s.whole); err != nil {
			return nil, nil, err
		}
		for _, pkg := range pkgs {
			planned := newPackage(pkg, pkg.Files)
			planned.Gated = opts.GateAll && pkg.Root
			s.planned[pkg], s.packages = planned, append(s.packages, planned)
			found.read(s, planned, out)
		}
		pkgs = targetPackages(s, found.targets)
	}
	slices.SortFunc(s.packages, func(a, b *Package) int { return cmp.Compare(a.Path, b.Path) })
	if !s.whole {
		var err error
		if s.others, err = found.readImported(s, out); err != nil {
			return nil, nil, err
		}
	}
	return s, found, out.errs.Err()
}

func newPackage(pkg *load.Package, files []*load.File) *Package {
	planned := &Package{Package: pkg, ClientTypes: map[string]uint16{}}
	for _, f := range files {
		planned.Files = append(planned.Files, &File{File: f})
	}
	return planned
}

// targetPackages returns the packages that a whole build has yet to take in
// because a target lies in them.
func targetPackages(s *scope, targets []named) (pkgs []*load.Package) {
	for _, n := range targets {
		pkg, _ := s.splitTarget(n.Target)
		if !s.whole || pkg == nil || n.Off {
			continue
		}
		if pkg.Rewritable() && !s.rewrites(pkg) && !slices.Contains(pkgs, pkg) {
			pkgs = append(pkgs, pkg)
		}
	}
	return pkgs
}

// readImported learns the helpers and allocators of the module's other packages.
// It returns those that get twins from other runs.
func (found *directives) readImported(s *scope, out *messages) (others []*Package, err error) {
	seen := map[*load.Package]bool{}
	for _, pkg := range s.packages {
		for _, dep := range pkg.Closure() {
			if seen[dep] || s.rewrites(dep) {
				continue
			}
			seen[dep] = true
			if !dep.IsMain() || !dep.Rewritable() || !s.prog.Mentions(dep, "//dbgheap:") {
				continue
			}
			if err := s.prog.Parse([]*load.Package{dep}, true); err != nil {
				return nil, err
			}
			other := newPackage(dep, slices.DeleteFunc(slices.Clone(dep.Files), (*load.File).IsTest))
			if found.read(s, other, out); other.Generate != nil || len(dep.Generated) > 0 {
				others = append(others, other)
			} else {
				out.notices.Add(token.Position{Filename: dep.Dir}, "this package has dbgheap directives but no twins, so its calls are not seen; add //go:generate go tool dbgheapgen to it")
			}
		}
	}
	return others, nil
}

// read adds the directives of one package.
func (found *directives) read(s *scope, pkg *Package, out *messages) {
	for _, f := range pkg.Files {
		var owners map[*ast.CommentGroup]owner
		for _, group := range f.Syntax.Comments {
			for _, c := range group.List {
				if args, ok := generateArgs(c.Text); ok {
					pkg.Generate = append(pkg.Generate, args)
				}
				d, err := directive.ParseComment(c.Text)
				switch n := (named{d, s.at(c.Pos())}); {
				case err != nil:
					out.errs.Add(n.pos, "%v", err)
				case d == nil:
				case d.Target != "":
					found.targets = append(found.targets, n)
				default:
					if owners == nil {
						owners = commentOwners(f)
					}
					if _, onFunc := owners[group].node.(*ast.FuncDecl); d.Verb == directive.Ignore && !onFunc {
						f.Ignored = append(f.Ignored, ignoredLines(s, f, c, group, out))
					} else {
						found.place(n, pkg, f, owners[group], out)
					}
				}
			}
		}
	}
}

// generateArgs returns the words after dbgheapgen, for a go:generate line that runs it.
func generateArgs(comment string) (args []string, ok bool) {
	if !strings.HasPrefix(comment, "//go:generate ") && !strings.HasPrefix(comment, "//go:generate\t") {
		return nil, false
	}
	// It may be inside a quoted shell command.
	words := strings.FieldsFunc(comment, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`"';&`, r) })
	for i, word := range words {
		if word, _, _ = strings.Cut(word, "@"); word == "dbgheapgen" || strings.HasSuffix(word, "/dbgheapgen") {
			return words[i+1:], true
		}
	}
	return nil, false
}

// An owner is the declaration that a comment documents.
type owner struct {
	node   ast.Node
	method string // Type.Method, for a method of a named interface type
}

func commentOwners(f *File) map[*ast.CommentGroup]owner {
	owners := map[*ast.CommentGroup]owner{}
	for c := range f.root().Preorder((*ast.CommentGroup)(nil)) {
		o := owner{node: c.Parent().Node()}
		switch n := o.node.(type) {
		case *ast.GenDecl:
			if len(n.Specs) == 1 {
				o.node = n.Specs[0]
			}
		case *ast.Field:
			list := c.Parent().Parent()
			if list.ParentEdgeKind() != edge.InterfaceType_Methods || len(n.Names) != 1 {
				break
			}
			if spec, ok := list.Parent().Parent().Node().(*ast.TypeSpec); ok {
				o.method = spec.Name.Name + "." + n.Names[0].Name
			}
		}
		owners[c.Node().(*ast.CommentGroup)] = o
	}
	return owners
}

// place files a directive under the declaration that it stands on.
func (found *directives) place(n named, pkg *Package, f *File, o owner, out *messages) {
	fn, onFunc := o.node.(*ast.FuncDecl)
	switch {
	case n.Verb == directive.Gate:
		pkg.Gated = true
	case n.Verb == directive.Client:
		if spec, ok := o.node.(*ast.TypeSpec); ok && !spec.Assign.IsValid() {
			pkg.ClientTypes[spec.Name.Name] = n.Client
		} else {
			out.fail(n, "//dbgheap:client is not on a defined type; put it in the comment right above a type declaration")
		}
	case n.Verb == directive.Pool:
		names := variableNames(o.node)
		if names == nil {
			out.fail(n, "//dbgheap:pool is not on a variable or field; put it in the comment right above the sync.Pool's declaration")
		}
		for _, name := range names {
			found.onPools = append(found.onPools, placed[*ast.Ident]{n, pkg, f, name})
		}
	case onFunc:
		found.onFuncs = append(found.onFuncs, placed[*ast.FuncDecl]{n, pkg, f, fn})
	case o.method != "" && n.Verb != directive.Helper:
		n.Target = pkg.PathOf(f.File) + "." + o.method
		found.targets = append(found.targets, n)
	default:
		out.fail(n, "//dbgheap:%s is not on a function; put it in the comment right above a func declaration, or name its target", n.Verb)
	}
}

// variableNames returns the variables or fields that a node declares.
func variableNames(node ast.Node) (names []*ast.Ident) {
	switch node := node.(type) {
	case *ast.ValueSpec:
		return node.Names
	case *ast.Field:
		if node.Names != nil {
			return node.Names
		}
		for n := range ast.Preorder(node.Type) { // an embedded field has the last name of its type
			if id, ok := n.(*ast.Ident); ok {
				names = []*ast.Ident{id}
			}
		}
	}
	return names
}
