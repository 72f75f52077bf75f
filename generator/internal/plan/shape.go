package plan

import (
	"go/types"
	"slices"
	"strconv"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/directive"
)

// An Op says where the block and the size are in an allocator's signature.
type Op struct {
	Verb      directive.Verb
	Allocator *Allocator
	Signature *types.Signature
	Mark
	NoLeak, Guard bool

	Old, New Operand // the block that is freed, and the one that is returned
	Size     []int   // parameters to multiply
	Error    bool    // the last result is an error
}

// An Operand is a parameter, a result or the receiver.
type Operand struct {
	Index int // -1 for the receiver
	Form  Form
	Field string
}

// A Form says how the runtime is told of a block.
type Form int

// The forms.
const (
	notBlock Form = iota
	Any
	Bytes
	Raw
	Field
)

// formOf classifies a type. A likely one is a block before any that is only possible.
func formOf(t types.Type) (form Form, likely bool) {
	switch u := t.Underlying().(type) {
	case *types.Slice:
		if types.Identical(u.Elem(), types.Typ[types.Byte]) {
			return Bytes, true
		}
		return Any, true
	case *types.Pointer:
		if isOpaque(u.Elem()) {
			return Raw, true
		}
		return Any, true
	case *types.Struct:
		if len(pointerFields(u)) > 0 {
			return Field, true
		}
	case *types.Interface:
		if !isError(t) {
			return Any, u.NumMethods() == 0
		}
	case *types.Map, *types.Chan:
		return Any, false
	case *types.Basic:
		if u.Kind() == types.UnsafePointer || u.Kind() == types.Uintptr || u.Kind() == types.Invalid {
			return Any, u.Kind() != types.Uintptr
		}
	}
	return notBlock, false
}

// isOpaque reports whether t is a C type whose size Go does not know.
func isOpaque(t types.Type) bool {
	s, ok := t.Underlying().(*types.Struct)
	return ok && s.NumFields() == 1 && strings.HasSuffix(s.Field(0).Type().String(), "NotInHeap")
}

func isError(t types.Type) bool { return types.Identical(t, types.Universe.Lookup("error").Type()) }

// isUntyped reports whether a block of type t says nothing of its size.
func isUntyped(t types.Type) bool {
	if ptr, ok := t.Underlying().(*types.Pointer); ok {
		b, ok := ptr.Elem().Underlying().(*types.Basic)
		return ok && (b.Kind() == types.Uint8 || b.Kind() == types.Int8)
	}
	_, ok := t.Underlying().(*types.Basic)
	return ok
}

func pointerFields(s *types.Struct) (fields []*types.Var) {
	for field := range s.Fields() {
		if _, nested := field.Type().Underlying().(*types.Struct); !nested && field.Name() != "_" {
			if _, likely := formOf(field.Type()); likely {
				fields = append(fields, field)
			}
		}
	}
	return fields
}

func blockCandidates(list *types.Tuple) []int {
	var likelies, others []int
	for i := range list.Len() {
		if form, likely := formOf(list.At(i).Type()); likely {
			likelies = append(likelies, i)
		} else if form != notBlock {
			others = append(others, i)
		}
	}
	if len(likelies) > 0 {
		return likelies
	}
	return others
}

// narrow keeps the indexes that pass a test, unless none does.
func narrow(indexes []int, keep func(int) bool) []int {
	if kept := slices.DeleteFunc(slices.Clone(indexes), func(i int) bool { return !keep(i) }); len(kept) > 0 {
		return kept
	}
	return indexes
}

// position finds a variable by its name, or by its position from 1.
func position(list *types.Tuple, name string) int {
	for i := range list.Len() {
		if list.At(i).Name() == name || strconv.Itoa(i+1) == name {
			return i
		}
	}
	return -1
}

// shape reads a signature, or reports why it cannot.
func (p *planner) shape(r *role, sig *types.Signature) *Op {
	op := &Op{Verb: r.Verb, Allocator: r.allocator, Signature: sig, Mark: p.marks[r.name].Mark, NoLeak: r.NoLeak, Guard: r.Guard}
	if r.Verb != directive.Alloc {
		op.NoLeak, op.Guard = r.allocator.NoLeak, r.allocator.Guard
	}
	results := sig.Results()
	op.Error = results.Len() > 0 && isError(results.At(results.Len()-1).Type())
	var block types.Type
	if r.allocates() {
		name := r.Block
		if r.Verb == directive.Realloc {
			name = "" // there it names the parameter
		}
		if op.New, block = p.operand(r, results, "result", name, blockCandidates(results)); block == nil {
			return op
		}
		p.findSize(r, op, block)
	}
	if r.frees() {
		params := sig.Params()
		issued := func(i int) bool { return r.allocator.returns(params.At(i).Type()) }
		candidates := narrow(blockCandidates(params), issued)
		recv := sig.Recv()
		if recv != nil && (r.Block == "" && (len(candidates) == 0 || r.allocator.returns(recv.Type()) && !issued(candidates[0])) || r.Block != "" && r.Block == recv.Name()) {
			op.Old, _ = p.operand(r, types.NewTuple(recv), "receiver", "", []int{0})
			op.Old.Index = -1
		} else {
			op.Old, _ = p.operand(r, params, "parameter", r.Block, candidates)
		}
	}
	if op.Guard && (r.allocates() && op.New.Form != Bytes || r.frees() && (op.Old.Form != Bytes || op.Old.Index < 0)) {
		p.fail(r.named, "guard needs an allocator of []byte, and %s is not one; use hold instead", r.name)
	}
	return op
}

// operand picks the block among the variables, and returns the type of its address.
func (p *planner) operand(r *role, list *types.Tuple, noun, name string, candidates []int) (Operand, types.Type) {
	if name != "" {
		candidates = []int{position(list, name)}
	}
	switch {
	case len(candidates) > 1:
		p.fail(r.named, "more than one %s of %s could be the block; name it with block=NAME, or by position as in block=%d", noun, r.name, candidates[0]+1)
		return Operand{}, nil
	case len(candidates) == 1 && candidates[0] < 0:
		p.fail(r.named, "%s has no %s %s; give its name, or its position from 1", r.name, noun, name)
		return Operand{}, nil
	}
	var o Operand
	var t types.Type
	if len(candidates) == 1 {
		o.Index, t = candidates[0], list.At(candidates[0]).Type()
		o.Form, _ = formOf(t)
	}
	if o.Form == notBlock {
		p.fail(r.named, "%s has no %s that can be a block; it needs a slice, a pointer, a uintptr or a struct that holds a pointer", r.name, noun)
		return o, nil
	}
	if o.Form != Field {
		return o, t
	}
	fields := slices.DeleteFunc(pointerFields(t.Underlying().(*types.Struct)), func(f *types.Var) bool {
		return r.allocator.field() != "" && f.Name() != r.allocator.field()
	})
	if len(fields) != 1 {
		p.fail(r.named, "it is not clear which field of %s holds the block; name a pointer or slice field with field=NAME", t)
		return o, nil
	}
	o.Field = fields[0].Name()
	return o, fields[0].Type()
}

// field returns the field option, which one directive may give for all.
func (a *Allocator) field() string {
	for _, r := range a.roles {
		if r.Field != "" {
			return r.Field
		}
	}
	return ""
}

func isInteger(t types.Type) bool {
	b, ok := t.Underlying().(*types.Basic)
	return ok && b.Info()&types.IsInteger != 0
}

var sizeNames = []string{"n", "size", "sz", "len", "length", "bytes", "nbytes", "count", "num", "nmemb"}

func (p *planner) findSize(r *role, op *Op, block types.Type) {
	params := op.Signature.Params()
	for _, name := range r.Size {
		i := position(params, name)
		if i < 0 || !isInteger(params.At(i).Type()) {
			p.fail(r.named, "%s has no integer parameter %s; give its name, or its position from 1", r.name, name)
			return
		}
		op.Size = append(op.Size, i)
	}
	if _, pointer := block.Underlying().(*types.Pointer); r.Size != nil && pointer && op.New.Form == Any {
		op.New.Form = Raw
	}
	if r.Size != nil || op.New.Form == Raw {
		return
	}
	var integers []int
	for i := range params.Len() {
		if t := params.At(i).Type(); isInteger(t) && (r.Verb != directive.Realloc || typeKey(t) != typeKey(block)) {
			integers = append(integers, i)
		}
	}
	// A type of its own makes an integer an enumeration, unless it is C's.
	integers = narrow(integers, func(i int) bool {
		named := namedOf(params.At(i).Type())
		return named == nil || strings.HasPrefix(named.Obj().Name(), "_Ctype_")
	})
	integers = narrow(integers, func(i int) bool { return slices.Contains(sizeNames, strings.ToLower(params.At(i).Name())) })
	if len(integers) == 1 {
		op.Size = integers
	} else if len(integers) > 1 && isUntyped(block) {
		p.fail(r.named, "more than one parameter of %s could be the size; name it with size=NAME, or by position as in size=%d or size=%d*%d",
			r.name, integers[0]+1, integers[0]+1, integers[1]+1)
	}
}
