package plan

import (
	"bytes"
	"go/ast"
	"go/token"
	"path"
	"regexp"
	"slices"
	"strconv"

	"github.com/dbgheap/dbgheap/generator/internal/directive"
	"github.com/dbgheap/dbgheap/generator/internal/load"
)

// A resourcePair is two built-in calls that are tracked as a marked allocator's
// are. Nobody asked for that, so on any sign of a free that would not be seen, its
// leaks are not reported.
type resourcePair struct {
	name, home  string // of its Allocator, and the path of its package
	alloc, free string
	isMapping   bool // the system may free its blocks too, and hands their addresses out again
}

var resourcePairs = []resourcePair{
	{"runtime/cgo.Handle", "runtime/cgo", "runtime/cgo.NewHandle", "runtime/cgo.Handle.Delete", false},
	{"syscall.Mmap", "syscall", "syscall.Mmap", "syscall.Munmap", true},
	{unixPackage + ".Mmap", unixPackage, unixPackage + ".Mmap", unixPackage + ".Munmap", true},
}

// otherUnmaps are the selectors that end or move a mapping without Munmap.
var otherUnmaps = []string{"SYS_MUNMAP", "SYS_MREMAP", "MunmapPtr", "Mremap", "MremapPtr", "munmap", "mremap"}

var unmapInC = regexp.MustCompile(`\b(munmap|mremap)\b`)

// resources holds, for each package, the Op of each built-in resource call that is
// tracked there.
type resources map[*Package]map[string]*Op

// findResources decides where handles and mappings are tracked.
func findResources(s *scope, marks markSet, out *messages) resources {
	// Each package's twins must come out the same whatever shares their run.
	groups := [][]*Package{s.packages}
	if !s.whole {
		groups = slices.Collect(slices.Chunk(s.packages, 1))
	}
	found := resources{}
	for _, pair := range resourcePairs {
		if marks.role(pair.alloc) != nil || marks.role(pair.free) != nil {
			continue // the user's own marks say more
		}
		for _, group := range groups {
			users, roles := pair.track(s, group, out)
			for _, pkg := range users {
				if found[pkg] == nil {
					found[pkg] = map[string]*Op{}
				}
				for _, r := range roles {
					found[pkg][r.name] = r.op
				}
				if a := roles[0].allocator; !s.whole && (a.AllocUnseen || a.FreeUnseen) {
					pkg.Unseen = append(pkg.Unseen, a)
				}
			}
		}
	}
	return found
}

// An unseenUse is a place where a function may be called without being tracked.
type unseenUse struct {
	pos token.Position
	why string
}

// track returns the packages of a group in which the pair is tracked, and its
// functions that they use.
func (pair resourcePair) track(s *scope, group []*Package, out *messages) (users []*Package, roles []*role) {
	a := &Allocator{Name: pair.name}
	alloc := &role{named: named{Directive: &directive.Directive{Verb: directive.Alloc}}, name: pair.alloc, allocator: a}
	free := &role{named: named{Directive: &directive.Directive{Verb: directive.Free}}, name: pair.free, allocator: a}
	a.roles = []*role{alloc, free}

	unseen := map[*role]unseenUse{}
	var firstAlloc token.Position
	for _, pkg := range group {
		if pkg.Path == pair.home {
			continue // its own calls are inside those that are tracked
		}
		for _, f := range pkg.Files {
			if !bytes.Contains(f.Src, []byte(lastName(pair.alloc))) && !bytes.Contains(f.Src, []byte(lastName(pair.free))) {
				continue
			}
			for u := range usesIn(f.Info, f.root()) {
				pos := s.at(u.name.Pos())
				if pair.mayBeFree(u) {
					unseen[free] = unseenUse{pos, "may be called here, through an interface"}
				}
				i := slices.IndexFunc(a.roles, func(r *role) bool { return r.name == u.key })
				if i < 0 {
					continue
				}
				r := a.roles[i]
				if r.op == nil {
					r.fn, r.op, roles = u.fn, pair.op(r, u), append(roles, r)
				}
				if r == alloc && !firstAlloc.IsValid() {
					firstAlloc = pos
				}
				if why := whyNotWrapped(f, u, &Call{Op: r.op, MethodExpr: u.isMethodExpr()}); why != "" {
					unseen[r] = unseenUse{pos, why}
				}
				if !slices.Contains(users, pkg) {
					users = append(users, pkg)
				}
			}
		}
	}
	if roles == nil || s.whole && alloc.op == nil {
		return nil, nil
	}

	if isLibrary := !s.whole && group[0].Name != "main"; isLibrary && free.op == nil && unseen[free].why == "" {
		unseen[free] = unseenUse{firstAlloc, "is not called in this package, and its twins cannot see the packages that import it as \"dbgheapgen test\" does"}
	}
	if pair.isMapping && free.op == nil && slices.ContainsFunc(users, (*Package).HasCgo) {
		unseen[free] = unseenUse{firstAlloc, "is never called, and a C library may unmap this instead"}
	}
	if use, found := pair.unrewrittenUse(s, group, pair.free); found {
		unseen[free] = use
	}
	if use, found := pair.otherUnmap(s, group, users); found {
		unseen[free], unseen[alloc] = use, use
	}
	if use, found := pair.unrewrittenUse(s, group, pair.alloc); found {
		unseen[alloc] = use
	}
	if use, found := unseen[free]; found {
		free.hide(use.pos, use.why, out)
	}
	// A handle's number is never given out again, so its second free is certain.
	if use, found := unseen[alloc]; found && pair.isMapping {
		alloc.hide(use.pos, use.why, out)
	}
	return users, roles
}

// op describes the signature of one of the pair, which u uses.
func (pair resourcePair) op(r *role, u use) *Op {
	op := &Op{Verb: r.Verb, Allocator: r.allocator, Signature: u.fn.Signature(), Builtin: true, Error: pair.isMapping}
	switch {
	case pair.isMapping && r.allocates():
		op.New = Operand{Form: Bytes}
	case pair.isMapping:
		op.Old = Operand{Form: Bytes}
	case r.allocates():
		op.New = Operand{Form: Any}
	default:
		op.Old = Operand{Index: receiver, Form: Any}
	}
	return op
}

// mayBeFree reports whether u is an interface's method that a handle's Delete implements.
func (pair resourcePair) mayBeFree(u use) bool {
	if pair.isMapping || u.inC() || u.fn.Name() != lastName(pair.free) {
		return false
	}
	return isAbstract(u.fn) && signatureKey(u.fn.Signature()) == ";;"
}

// unrewritten returns the dependencies of a group that get no rewrite from any
// run, and hold one of the words.
func unrewritten(s *scope, group []*Package, words ...string) (pkgs []*load.Package) {
	candidates := s.prog.Packages
	if !s.whole {
		candidates = group[0].Closure()
	}
	for _, pkg := range candidates {
		if !pkg.Rewritable() || pkg.Path == unixPackage || s.rewrites(pkg) || !s.prog.Mentions(pkg, words...) {
			continue
		}
		if s.prog.Parse([]*load.Package{pkg}, false) == nil && !s.hasOwnTwins(pkg) {
			pkgs = append(pkgs, pkg)
		}
	}
	return pkgs
}

// unrewrittenUse looks, by name, for a call of one of the pair in a dependency.
func (pair resourcePair) unrewrittenUse(s *scope, group []*Package, function string) (unseenUse, bool) {
	for _, pkg := range unrewritten(s, group, strconv.Quote(pair.home)) {
		for _, f := range pkg.Files {
			if f.Excluded || f.IsTest() || !f.Imports(pair.home) {
				continue
			}
			qualifier := importName(f, pair.home)
			if function == pair.free && !pair.isMapping {
				qualifier = "" // a method
			}
			if pos := findSelector(f, qualifier, lastName(function)); pos.IsValid() {
				return unseenUse{s.at(pos), "may be called here, in a package that is not rewritten (see -deps)"}, true
			}
		}
	}
	return unseenUse{}, false
}

// otherUnmap looks for a way to end a mapping that is not the pair's free: in the
// group's Go code, and in the C code of the packages that use the pair.
func (pair resourcePair) otherUnmap(s *scope, group, users []*Package) (unseenUse, bool) {
	const why = "may be bypassed here"
	for _, pkg := range group {
		if !pair.isMapping || pkg.Path == unixPackage {
			continue
		}
		for _, f := range pkg.Files {
			if pos := findSelector(f.File, "", otherUnmaps...); pos.IsValid() {
				return unseenUse{s.at(pos), why}, true
			}
		}
		if !slices.Contains(users, pkg) {
			continue
		}
		for name, text := range pkg.CSources() {
			if unmapInC.Match(text) {
				return unseenUse{token.Position{Filename: name}, why}, true
			}
		}
	}
	return unseenUse{}, false
}

// importName returns the name under which f knows a package that it imports.
func importName(f *load.File, importPath string) string {
	for _, spec := range f.Syntax.Imports {
		if spec.Name != nil && spec.Path.Value == strconv.Quote(importPath) {
			return spec.Name.Name
		}
	}
	return path.Base(importPath)
}

// findSelector returns where f first has qualifier.name. An empty qualifier stands for any operand.
func findSelector(f *load.File, qualifier string, names ...string) token.Pos {
	for n := range ast.Preorder(f.Syntax) {
		sel, ok := n.(*ast.SelectorExpr)
		if !ok || !slices.Contains(names, sel.Sel.Name) {
			continue
		}
		if x, ok := sel.X.(*ast.Ident); qualifier == "" || ok && x.Name == qualifier {
			return sel.Sel.Pos()
		}
	}
	return token.NoPos
}
