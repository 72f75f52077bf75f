package plan

import (
	"cmp"
	"go/token"
	"go/types"
	"maps"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/directive"
)

// An Allocator is a set of marked functions that free each other's blocks.
type Allocator struct {
	Name                    string
	Family                  string // allocators of one family may free each other's blocks
	NoLeak, Hold, Guard     bool   // any of its alloc functions has the option
	InC, FreedByCFree       bool
	AllocUnseen, FreeUnseen bool // some of its calls are not tracked

	roles       []*role
	pkg         string
	loose       bool // it is not tied to a receiver type, so it may join another
	implemented bool // it is an interface, and a rewritten type implements it
}

// A role is one marked function of an allocator.
type role struct {
	named
	name      string
	fn        *types.Func // nil if no type-checked code has it
	allocator *Allocator
	op        *Op // nil if fn is
}

func (r *role) allocates() bool { return r.Verb != directive.Free }
func (r *role) frees() bool     { return r.Verb != directive.Alloc }

func (r *role) isInterfaceMethod(name string) bool {
	return r.fn != nil && isAbstract(r.fn) && r.fn.Name() == name
}

func (a *Allocator) has(verb directive.Verb) bool {
	return slices.ContainsFunc(a.roles, func(r *role) bool { return r.Verb == verb })
}

// isWhole reports whether a both allocates and frees.
func (a *Allocator) isWhole() bool {
	return slices.ContainsFunc(a.roles, (*role).allocates) && a.has(directive.Free)
}

// groupAllocators sorts the roles of the marks into allocators, and reads their
// signatures. It adds a role for each method that implements a marked interface.
func groupAllocators(s *scope, marks markSet, out *messages) (allocators []*Allocator) {
	byName := map[string]*Allocator{}
	for _, name := range slices.Sorted(maps.Keys(marks)) {
		if r := marks[name].role; r != nil {
			a := allocatorFor(r)
			if byName[a.Name] == nil {
				byName[a.Name], allocators = a, append(allocators, a)
			}
			byName[a.Name].add(r)
		}
	}
	allocators = joinHalves(allocators)
	for _, a := range allocators {
		for _, r := range a.roles {
			if r.name == "C.free" {
				a.FreedByCFree = true
				marks[r.name].role = nil // its calls stay built-in ones
			} else if r.fn != nil {
				r.op = shape(r, marks[r.name].Mark, r.fn.Signature(), out)
			}
		}
		if first := a.roles[0]; !a.has(directive.Free) && !a.NoLeak {
			a.FreeUnseen = true
			out.notices.Add(first.pos, "allocator %s has no free function, so its leaks cannot be reported; mark one", a.Name)
		} else if !slices.ContainsFunc(a.roles, (*role).allocates) {
			a.AllocUnseen = true
			out.notices.Add(first.pos, "allocator %s has no alloc function, so none of its blocks is seen; mark one", a.Name)
		}
	}
	if len(allocators) > 0 && out.errs == nil {
		allocators = append(allocators, markImplementations(s, marks, allocators)...)
		joinDelegates(s, marks)
	}
	return allocators
}

// allocatorFor returns an empty allocator of the name that r belongs under: that of
// its receiver type, of its package, or of its prefix in C.
func allocatorFor(r *role) *Allocator {
	if c, ok := strings.CutPrefix(r.name, "C."); ok {
		name := "C"
		if prefix, _, ok := strings.Cut(c, "_"); ok {
			name = "C." + prefix + "_*"
		}
		return &Allocator{Name: name, pkg: "C", InC: true, loose: true}
	}
	a := &Allocator{Name: r.name[:strings.LastIndexByte(r.name, '.')]}
	if r.fn != nil {
		sig := r.fn.Signature()
		a.pkg = r.fn.Pkg().Path()
		takesNoBlock := len(blockCandidates(sig.Params())) == 0 && position(sig.Params(), r.Block) < 0
		a.loose = sig.Recv() == nil || r.Verb == directive.Free && takesNoBlock
		if isAbstract(r.fn) {
			a.Family = a.Name
		}
	}
	return a
}

func (a *Allocator) add(r *role) {
	r.allocator, a.roles = a, append(a.roles, r)
	a.NoLeak, a.Hold, a.Guard = a.NoLeak || r.NoLeak, a.Hold || r.Hold, a.Guard || r.Guard
}

// joinHalves pairs up functions that the rule of one receiver type would part,
// such as a constructor and the Close method of its result.
func joinHalves(allocators []*Allocator) []*Allocator {
	for _, half := range allocators {
		if half.isWhole() || len(half.roles) == 0 {
			continue
		}
		for _, other := range allocators {
			if !half.mayJoin(other) {
				continue
			}
			from, into := half, other
			if !half.has(directive.Free) {
				from, into = other, half
			}
			if half.InC || sharesType(into, from) {
				if other.isWhole() {
					from, into = half, other // and keeps its name
				}
				for _, r := range from.roles {
					into.add(r)
				}
				from.roles, half = nil, into
			}
		}
	}
	return slices.DeleteFunc(allocators, func(a *Allocator) bool { return len(a.roles) == 0 })
}

func (a *Allocator) mayJoin(other *Allocator) bool {
	isNeighbour := other != a && other.pkg == a.pkg && len(other.roles) > 0
	return isNeighbour && (a.loose || other.loose)
}

// sharesType reports whether frees takes a type that allocs returns.
func sharesType(allocs, frees *Allocator) bool {
	return slices.ContainsFunc(frees.roles, func(r *role) bool {
		if r.fn == nil || !r.frees() {
			return false
		}
		sig := r.fn.Signature()
		params := blockCandidates(sig.Params())
		if i := position(sig.Params(), r.Block); i >= 0 {
			params = []int{i}
		}
		return sig.Recv() != nil && allocs.returns(sig.Recv().Type()) ||
			slices.ContainsFunc(params, func(i int) bool { return allocs.returns(sig.Params().At(i).Type()) })
	})
}

func (a *Allocator) returns(t types.Type) bool {
	return slices.ContainsFunc(a.roles, func(r *role) bool {
		return r.fn != nil && r.allocates() && slices.ContainsFunc(slices.Collect(r.fn.Signature().Results().Variables()), func(v *types.Var) bool {
			return typeKey(v.Type()) == typeKey(t)
		})
	})
}

// typeKey lets types from separate type checks be compared.
func typeKey(t types.Type) string {
	if named := namedOf(t); named != nil && named.TypeArgs().Len() > 0 {
		return named.Obj().Id()
	}
	return strings.ReplaceAll(types.TypeString(types.Unalias(t), nil), "interface{}", "any")
}

func signatureKey(sig *types.Signature) (key string) {
	for _, list := range []*types.Tuple{sig.Params(), sig.Results()} {
		for v := range list.Variables() {
			key += typeKey(v.Type()) + ","
		}
		key += ";"
	}
	return key
}

// interfaceRole returns the marked interface method that fn implements.
func interfaceRole(allocators []*Allocator, fn *types.Func) *role {
	recv := fn.Signature().Recv()
	if recv == nil {
		return nil
	}
	for _, a := range allocators {
		for _, r := range a.roles {
			if !r.isInterfaceMethod(fn.Name()) || signatureKey(r.fn.Signature()) != signatureKey(fn.Signature()) {
				continue
			}
			if implements(recv.Type(), r.fn.Signature().Recv().Type().Underlying().(*types.Interface)) {
				return r
			}
		}
	}
	return nil
}

func implements(t types.Type, iface *types.Interface) bool {
	for want := range iface.Methods() {
		obj, _, _ := types.LookupFieldOrMethod(t, true, want.Pkg(), want.Name())
		if have, ok := obj.(*types.Func); !ok || signatureKey(have.Signature()) != signatureKey(want.Signature()) {
			return false
		}
	}
	return true
}

// markImplementations tracks the methods behind a marked interface where they are
// declared, which sees every call of them, however it is made.
func markImplementations(s *scope, marks markSet, allocators []*Allocator) (added []*Allocator) {
	byName := map[string]*Allocator{}
	for d := range s.funcs {
		fn := definedFunc(d.file.File, d.decl)
		if fn == nil || d.decl.Body == nil {
			continue
		}
		abstract := interfaceRole(allocators, fn)
		if abstract == nil {
			continue
		}
		m := marks.of(d.name)
		if m.role != nil {
			m.role.allocator.Family = abstract.allocator.Family
			continue
		}
		r := &role{named: abstract.named, name: d.name, fn: fn}
		a := byName[allocatorFor(r).Name]
		if a == nil {
			a = new(*abstract.allocator)
			a.Name, a.roles, a.implemented = allocatorFor(r).Name, nil, false
			byName[a.Name], added = a, append(added, a)
		}
		a.add(r)
		r.op = new(*abstract.op)
		r.op.Allocator = a
		m.role, m.Mark = r, marks[abstract.name].Mark
		abstract.allocator.implemented = true
	}
	return added
}

// joinDelegates makes one family of allocators where the free of one only passes
// its block to the other's, as a package's functions do to a default instance.
func joinDelegates(s *scope, marks markSet) {
	for d := range s.funcs {
		outer := marks.role(d.name)
		if outer == nil || outer.Verb != directive.Free || d.decl.Recv != nil {
			continue
		}
		for u := range callsIn(d.file.Info, d.at) {
			if inner := marks.role(u.key); inner != nil && inner.frees() && inner.allocator.pkg == outer.allocator.pkg {
				a, b := outer.allocator, inner.allocator
				b.Family = cmp.Or(b.Family, a.Family, b.Name)
				a.Family = b.Family
			}
		}
	}
}

// hide records that some calls of r will not be seen.
func (r *role) hide(pos token.Position, why string, out *messages) {
	a := r.allocator
	effect := "a second free is not reported"
	if a.AllocUnseen = a.AllocUnseen || r.allocates(); r.frees() {
		a.FreeUnseen, effect = true, "leaks are not reported"
	}
	out.skipped.Add(pos, "%s %s, so %s for allocator %s", r.name, why, effect, a.Name)
}
