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
	// Builtin is set for the calls that are tracked with no directive. They are never
	// made to fail, and a free that returns an error has kept its block.
	Builtin bool
}

// receiver stands for the receiver among the indexes of parameters.
const receiver = -1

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
	Any           // by reflection
	Bytes         // as a []byte
	Raw           // as an address, whose type says nothing of its size
	Field         // as a field of a struct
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

// blockCandidates returns the indexes of the variables that are most likely to be a block.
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

// resultCandidates is blockCandidates, or failing that the first result, which may be an integer handle.
func resultCandidates(results *types.Tuple) []int {
	if candidates := blockCandidates(results); candidates != nil || results.Len() == 0 {
		return candidates
	}
	return []int{0}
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
		if name != "" && list.At(i).Name() == name || strconv.Itoa(i+1) == name {
			return i
		}
	}
	return -1
}

// shape finds the block and the size in a signature of r, or reports why it cannot.
func shape(r *role, mark Mark, sig *types.Signature, out *messages) *Op {
	op := &Op{Verb: r.Verb, Allocator: r.allocator, Signature: sig, Mark: mark, NoLeak: r.NoLeak, Guard: r.Guard}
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
		if op.New, block = operand(r, results, "result", name, resultCandidates(results), out); block == nil {
			return op
		}
		findSize(r, op, block, out)
	}
	if r.frees() {
		op.Old = freedOperand(r, sig, out)
	}
	returnsOther := r.allocates() && op.New.Form != Bytes
	takesOther := r.frees() && (op.Old.Form != Bytes || op.Old.Index == receiver)
	if op.Guard && (returnsOther || takesOther) {
		out.fail(r.named, "guard needs an allocator of []byte, and %s is not one; use hold instead", r.name)
	}
	return op
}

// freedOperand finds the block that r frees, among its parameters and its receiver.
func freedOperand(r *role, sig *types.Signature, out *messages) Operand {
	params, recv := sig.Params(), sig.Recv()
	issued := func(i int) bool { return r.allocator.returns(params.At(i).Type()) }
	candidates := narrow(blockCandidates(params), issued)

	var freesReceiver bool
	switch {
	case recv == nil:
	case r.Block != "":
		freesReceiver = r.Block == recv.Name()
	case len(candidates) == 0:
		freesReceiver = true
	default:
		freesReceiver = r.allocator.returns(recv.Type()) && !issued(candidates[0])
	}
	if !freesReceiver {
		o, _ := operand(r, params, "parameter", r.Block, candidates, out)
		return o
	}
	o, _ := operand(r, types.NewTuple(recv), "receiver", r.Block, []int{0}, out)
	o.Index = receiver
	return o
}

// operand picks the block among the variables, and returns the type of its address.
func operand(r *role, list *types.Tuple, noun, name string, candidates []int, out *messages) (Operand, types.Type) {
	if name != "" {
		candidates = []int{position(list, name)}
	}
	switch {
	case len(candidates) > 1:
		out.fail(r.named, "more than one %s of %s could be the block; name it with block=NAME, or by position as in block=%d", noun, r.name, candidates[0]+1)
		return Operand{}, nil
	case len(candidates) == 1 && candidates[0] < 0:
		out.fail(r.named, "%s has no %s %s; give its name, or its position from 1", r.name, noun, name)
		return Operand{}, nil
	}
	var o Operand
	var t types.Type
	if len(candidates) == 1 {
		o.Index, t = candidates[0], list.At(candidates[0]).Type()
		o.Form, _ = formOf(t)
	}
	// Any integer may be a handle, but only on the user's word: most are sizes.
	if o.Form == notBlock && t != nil && isInteger(t) && r.allocator.namesBlock() {
		o.Form = Any
	}
	if o.Form == notBlock {
		out.fail(r.named, "%s has no %s that can be a block; it needs a slice, a pointer, a uintptr or a struct that holds a pointer, or block=NAME for an integer handle", r.name, noun)
		return o, nil
	}
	if o.Form != Field {
		return o, t
	}
	fields := slices.DeleteFunc(pointerFields(t.Underlying().(*types.Struct)), func(f *types.Var) bool {
		return r.allocator.field() != "" && f.Name() != r.allocator.field()
	})
	if len(fields) != 1 {
		out.fail(r.named, "it is not clear which field of %s holds the block; name a pointer or slice field with field=NAME", t)
		return o, nil
	}
	o.Field = fields[0].Name()
	return o, fields[0].Type()
}

// namesBlock reports whether any directive of a has the block option.
func (a *Allocator) namesBlock() bool {
	return slices.ContainsFunc(a.roles, func(r *role) bool { return r.Block != "" })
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

// findSize sets the parameters of op that give the size of its block.
func findSize(r *role, op *Op, block types.Type, out *messages) {
	params := op.Signature.Params()
	for _, name := range r.Size {
		i := position(params, name)
		if i < 0 || !isInteger(params.At(i).Type()) {
			out.fail(r.named, "%s has no integer parameter %s; give its name, or its position from 1", r.name, name)
			return
		}
		op.Size = append(op.Size, i)
	}
	if _, pointer := block.Underlying().(*types.Pointer); r.Size != nil && pointer && op.New.Form == Any {
		op.New.Form = Raw
	}
	form, _ := formOf(block)
	if isHandle := form == notBlock; r.Size != nil || op.New.Form == Raw || isHandle {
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
		out.fail(r.named, "more than one parameter of %s could be the size; name it with size=NAME, or by position as in size=%d or size=%d*%d",
			r.name, integers[0]+1, integers[0]+1, integers[1]+1)
	}
}
