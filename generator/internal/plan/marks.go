package plan

import (
	"go/types"
)

// A mark is all that is known of one function name.
type mark struct {
	Mark
	role     *role // if it is an allocator's
	inferred bool  // it is a helper by inference alone
	// elsewhere is set for a helper whose variant comes from another run's twins.
	elsewhere bool
}

// A markSet holds marks by the name of their function.
type markSet map[string]*mark

// of returns the mark of a function, which it adds if need be.
func (marks markSet) of(name string) *mark {
	if marks[name] == nil {
		marks[name] = new(mark)
	}
	return marks[name]
}

// get returns a copy of the mark of a function, which is empty if it has none.
func (marks markSet) get(name string) mark {
	if m := marks[name]; m != nil {
		return *m
	}
	return mark{}
}

func (marks markSet) role(name string) *role { return marks.get(name).role }

// addHelpers marks the functions that inference has found.
func (marks markSet) addHelpers(inferred map[string]effect) {
	for name := range inferred {
		if m := marks.of(name); !m.Helper {
			m.Helper, m.inferred = true, true
		}
	}
}

// A catalog says what a call does to blocks.
type catalog struct {
	marks      markSet
	allocators []*Allocator
	pools      *pools
}

// roleOf returns the marked function that u is, or implements.
func (known *catalog) roleOf(u use) *role {
	if r := known.marks.role(u.key); r != nil || u.inC() {
		return r
	}
	return interfaceRole(known.allocators, u.fn)
}

// An effect is what a function does to blocks, as its caller sees it.
type effect struct {
	allocates bool  // it returns a new block
	frees     []int // the parameters, or the receiver, whose blocks it frees
}

func (e effect) isNone() bool { return !e.allocates && len(e.frees) == 0 }

// effectOf returns the effect of a marked allocator's function or a built-in call.
// Any other C function has none: what it returns may be borrowed.
func (known *catalog) effectOf(info *types.Info, u use) (e effect) {
	if r := known.roleOf(u); r != nil {
		if e.allocates = r.allocates(); r.frees() && r.op != nil {
			e.frees = []int{r.op.Old.Index}
		}
		return e
	}
	b := builtins[u.key]
	if _, checked := known.pools.of(info, u); b.kind == poolMethod && !checked {
		return e
	}
	if e.allocates = b.allocates; b.frees {
		e.frees = []int{0}
		if !u.inC() && u.fn.Signature().Params().Len() == 0 {
			e.frees = []int{receiver}
		}
	}
	return e
}
