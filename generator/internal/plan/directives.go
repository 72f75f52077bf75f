package plan

import (
	"bytes"
	"cmp"
	"go/ast"
	"go/token"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/directive"
	"github.com/dbgheap/dbgheap/generator/internal/goargs"
	"github.com/dbgheap/dbgheap/generator/internal/load"
)

// A mark is all that is known of one function name.
type mark struct {
	Mark
	pos      token.Position // of its directive
	inferred bool
	variant  string
	role     *role

	// What its body was seen to do:
	returnsBlock bool
	frees        []int // the parameters; -1 is the receiver
}

// A named is a directive, or a flag, that names its target.
type named struct {
	*directive.Directive
	pos token.Position
}

func (p *planner) markOf(name string, pos token.Position) *mark {
	m := p.marks[name]
	if m == nil {
		m = &mark{pos: pos}
		p.marks[name] = m
	}
	return m
}

func (p *planner) readDirectives(pkgs []*load.Package) error {
	for _, d := range p.Flags {
		p.named = append(p.named, named{Directive: d})
	}
	for done := 0; len(pkgs) > 0; {
		if err := p.prog.Parse(pkgs, !p.Whole); err != nil {
			return err
		}
		for _, pkg := range pkgs {
			planned := &Package{Package: pkg, Gated: p.GateAll && pkg.Root, ClientTypes: map[string]uint16{}}
			for _, f := range pkg.Files {
				planned.Files = append(planned.Files, &File{File: f})
			}
			p.planned[pkg], p.Packages = planned, append(p.Packages, planned)
			p.readPackage(planned)
		}
		pkgs = nil
		for ; p.Whole && done < len(p.named); done++ {
			if pkg, _ := p.splitTarget(p.named[done].Target); pkg != nil && pkg.Rewritable() && p.planned[pkg] == nil && !slices.Contains(pkgs, pkg) {
				pkgs = append(pkgs, pkg)
			}
		}
	}
	slices.SortFunc(p.Packages, func(a, b *Package) int { return cmp.Compare(a.Path, b.Path) })
	if !p.Whole {
		if err := p.readImported(); err != nil {
			return err
		}
	}
	return p.errs.Err()
}

// readImported learns the helpers and allocators of the module's other packages,
// whose twins come from other runs.
func (p *planner) readImported() error {
	for _, pkg := range p.Packages {
		for _, dep := range pkg.Closure() {
			if p.read[dep] || !dep.IsMain() || !dep.Rewritable() {
				continue
			}
			if p.read[dep] = true; !p.prog.Mentions(dep, "//dbgheap:") {
				continue
			}
			if err := p.prog.Parse([]*load.Package{dep}, true); err != nil {
				return err
			}
			other := &Package{Package: dep, ClientTypes: map[string]uint16{}}
			for _, f := range dep.Files {
				if !f.IsTest() {
					other.Files = append(other.Files, &File{File: f})
				}
			}
			if p.readPackage(other); other.Generate != nil || len(dep.Generated) > 0 {
				p.others = append(p.others, other)
			} else {
				p.Notices.Add(token.Position{Filename: dep.Dir}, "this package has dbgheap directives but no twins, so its calls are not seen; add //go:generate go tool dbgheapgen to it")
			}
		}
	}
	return nil
}

func (p *planner) readPackage(pkg *Package) {
	p.read[pkg.Package] = true
	for _, f := range pkg.Files {
		var owners map[*ast.CommentGroup]owner
		for _, group := range f.Syntax.Comments {
			for _, c := range group.List {
				if args, ok := generateArgs(c.Text); ok {
					pkg.Generate = append(pkg.Generate, args)
				}
				d, err := directive.ParseComment(c.Text)
				switch pos := p.at(c.Pos()); {
				case err != nil:
					p.errs.Add(pos, "%v", err)
				case d == nil:
				case d.Target != "":
					p.named = append(p.named, named{d, pos})
				default:
					if owners == nil {
						owners = commentOwners(f.Syntax)
					}
					p.place(pkg, f, d, c, owners[group])
				}
			}
		}
	}
}

// generateArgs returns the arguments of a go:generate line that runs dbgheapgen.
func generateArgs(comment string) (args []string, ok bool) {
	if !strings.HasPrefix(comment, "//go:generate ") {
		return nil, false
	}
	words := goargs.Split(comment)
	for i, word := range words {
		if word, _, _ = strings.Cut(word, "@"); word == "dbgheapgen" || strings.HasSuffix(word, "/dbgheapgen") {
			return words[i+1:], true
		}
	}
	return nil, false
}

// An owner is the declaration that a comment documents.
type owner struct {
	node  ast.Node
	iface string // for a method of an interface type, its name
}

func commentOwners(f *ast.File) map[*ast.CommentGroup]owner {
	owners := map[*ast.CommentGroup]owner{}
	ast.PreorderStack(f, nil, func(n ast.Node, stack []ast.Node) bool {
		o := owner{node: n}
		switch n := n.(type) {
		case *ast.FuncDecl:
			owners[n.Doc] = o
		case *ast.GenDecl:
			if len(n.Specs) == 1 {
				owners[n.Doc] = owner{node: n.Specs[0]}
			}
		case *ast.TypeSpec:
			owners[n.Doc], owners[n.Comment] = o, o
		case *ast.ValueSpec:
			owners[n.Doc], owners[n.Comment] = o, o
		case *ast.Field:
			if _, ok := stack[len(stack)-2].(*ast.InterfaceType); ok {
				if spec, ok := stack[len(stack)-3].(*ast.TypeSpec); ok && len(n.Names) == 1 {
					o.iface = spec.Name.Name
				}
			}
			owners[n.Doc], owners[n.Comment] = o, o
		}
		return true
	})
	return owners
}

// place applies a directive to the declaration that it stands on.
func (p *planner) place(pkg *Package, f *File, d *directive.Directive, c *ast.Comment, o owner) {
	pos := p.at(c.Pos())
	fn, onFunc := o.node.(*ast.FuncDecl)
	switch d.Verb {
	case directive.Gate:
		pkg.Gated = true
	case directive.Client:
		if spec, ok := o.node.(*ast.TypeSpec); ok && !spec.Assign.IsValid() {
			pkg.ClientTypes[spec.Name.Name] = d.Client
		} else {
			p.errs.Add(pos, "//dbgheap:client is not on a defined type; put it in the comment right above a type declaration")
		}
	case directive.Pool:
		p.placePool(pkg, f, d, pos, o.node)
	default:
		switch {
		case onFunc:
			p.onFuncs = append(p.onFuncs, onFunction{named{d, pos}, pkg, f, fn})
		case d.Verb == directive.Ignore:
			p.ignoreLine(f, c)
		case o.iface != "" && d.Verb != directive.Helper:
			copied := *d
			copied.Target = pkg.PathOf(f.File) + "." + o.iface + "." + o.node.(*ast.Field).Names[0].Name
			p.named = append(p.named, named{&copied, pos})
		default:
			p.errs.Add(pos, "//dbgheap:%s is not on a function; put it in the comment right above a func declaration, or name its target", d.Verb)
		}
	}
}

// An onFunction is a directive on a function declaration.
type onFunction struct {
	named
	pkg  *Package
	file *File
	decl *ast.FuncDecl
}

// ignoreLine covers the statement that ends on the comment's line, or if the
// comment stands alone, the one that starts below it.
func (p *planner) ignoreLine(f *File, c *ast.Comment) {
	pos := p.at(c.Pos())
	line := pos.Line
	alone := len(bytes.TrimSpace(f.Src[pos.Offset-pos.Column+1:pos.Offset])) == 0
	if alone {
		for _, group := range f.Syntax.Comments {
			if group.Pos() <= c.Pos() && c.End() <= group.End() {
				line = p.at(group.End()).Line + 1
			}
		}
	}
	lines := Lines{line, line}
	var calls []int
	ast.Inspect(f.Syntax, func(n ast.Node) bool {
		switch n := n.(type) {
		case *ast.CallExpr:
			calls = append(calls, p.at(n.Lparen).Line)
		case *ast.AssignStmt, *ast.ExprStmt, *ast.ReturnStmt, *ast.DeferStmt, *ast.GoStmt, *ast.SendStmt, *ast.GenDecl, *ast.ValueSpec, *ast.KeyValueExpr:
		default:
			return true
		}
		if from, to := p.at(n.Pos()).Line, p.at(n.End()).Line; from == line || to == line && !alone && len(bytes.Trim(f.Src[pos.Offset-pos.Column+1:pos.Offset], " \t)},]")) == 0 {
			lines = Lines{min(lines.From, from), max(lines.To, to)}
		}
		return true
	})
	if !slices.ContainsFunc(calls, lines.holds) {
		p.errs.Add(pos, "//dbgheap:ignore covers no call; put it at the end of the allocating line, on the line above, or on a func")
	}
	f.Ignored = append(f.Ignored, lines)
}

func (l Lines) holds(line int) bool { return l.From <= line && line <= l.To }
