package plan

import (
	"go/ast"
	"go/token"
	"go/types"
	"strings"

	"golang.org/x/tools/go/ast/edge"
	"golang.org/x/tools/go/ast/inspector"
)

// A struct owns a slice field if the elements go into the pool with it. Many fields
// hold borrowed input instead, or output that was handed away, and touching those
// after a Put is correct. So a field is owned only if all of this shows in its package:
//
//   - no other package can assign it;
//   - it gets only new memory, nil, or itself resliced or appended to;
//   - its memory is used again: it is cut back somewhere, or never assigned after
//     the struct is made;
//   - the struct is never copied, and the field's address is never taken.

// owners knows which slice fields are owned. It reads a package when first asked.
type owners struct {
	*scope
	byPackage map[*Package]*fieldFacts
}

// fieldFacts are sets of slice fields, by objectKey.
type fieldFacts struct {
	fset                      *token.FileSet
	shared, assigned, cutBack map[string]bool
}

func newOwners(s *scope) *owners { return &owners{s, map[*Package]*fieldFacts{}} }

// fields returns the owned fields of the struct that code in pkg puts in a pool as a t.
func (o *owners) fields(pkg *Package, t types.Type) (names []string) {
	ptr, ok := underlying(t).(*types.Pointer)
	if !ok {
		return nil
	}
	for _, field := range sliceFields(ptr.Elem()) {
		home := o.planned[o.prog.Package(field.Pkg().Path())]
		// A twin must not depend on which other packages share its run.
		if home == nil || home != pkg && !o.whole || field.Exported() && home.Name != "main" {
			continue
		}
		if o.byPackage[home] == nil {
			o.byPackage[home] = readFieldFacts(o.prog.Fset, home)
		}
		facts, key := o.byPackage[home], objectKey(o.prog.Fset, field)
		if reused := facts.cutBack[key] || !facts.assigned[key]; reused && !facts.shared[key] {
			names = append(names, field.Name())
		}
	}
	return names
}

func isSliceField(obj types.Object) bool {
	v, ok := obj.(*types.Var)
	if !ok || !v.IsField() || v.Name() == "_" {
		return false
	}
	_, ok = v.Type().Underlying().(*types.Slice)
	return ok
}

func sliceFields(t types.Type) (fields []*types.Var) {
	if s, ok := underlying(t).(*types.Struct); ok {
		for field := range s.Fields() {
			if isSliceField(field) {
				fields = append(fields, field)
			}
		}
	}
	return fields
}

func readFieldFacts(fset *token.FileSet, pkg *Package) *fieldFacts {
	facts := &fieldFacts{fset, map[string]bool{}, map[string]bool{}, map[string]bool{}}
	for _, f := range pkg.Files {
		for c := range f.root().Preorder((*ast.SelectorExpr)(nil), (*ast.CompositeLit)(nil), (*ast.Ident)(nil), (*ast.StarExpr)(nil), (*ast.IndexExpr)(nil)) {
			switch n := c.Node().(type) {
			case *ast.CompositeLit:
				facts.literal(f.Info, n, c)
				continue
			case *ast.SelectorExpr:
				if isSliceField(f.Info.Uses[n.Sel]) {
					facts.selector(f.Info, n, withParens(c))
				}
			}
			if value := f.Info.Types[c.Node().(ast.Expr)]; value.IsValue() {
				facts.copied(value.Type, withParens(c))
			}
		}
	}
	return facts
}

// copied notes the fields of the value at c, if it is a struct that is copied there.
func (facts *fieldFacts) copied(t types.Type, c inspector.Cursor) {
	switch c.ParentEdgeKind() {
	case edge.SelectorExpr_X, edge.UnaryExpr_X, edge.AssignStmt_Lhs:
	default:
		for _, field := range sliceFields(t) {
			facts.shared[objectKey(facts.fset, field)] = true
		}
	}
}

// selector notes what is done to the slice field that sel, at c, stands for.
func (facts *fieldFacts) selector(info *types.Info, sel *ast.SelectorExpr, c inspector.Cursor) {
	key := objectKey(facts.fset, info.Uses[sel.Sel])
	switch kind, i := c.ParentEdge(); kind {
	case edge.AssignStmt_Lhs:
		facts.assigned[key] = true
		if assign := c.Parent().Node().(*ast.AssignStmt); len(assign.Lhs) == len(assign.Rhs) {
			facts.store(info, key, assign.Rhs[i], types.ExprString(sel))
		} else {
			facts.shared[key] = true
		}
	case edge.UnaryExpr_X, edge.RangeStmt_Key, edge.RangeStmt_Value:
		facts.shared[key] = true
	case edge.SelectorExpr_X: // a method with a pointer receiver takes its address
		if method, ok := info.Uses[c.Parent().Node().(*ast.SelectorExpr).Sel].(*types.Func); ok {
			_, byPointer := method.Signature().Recv().Type().(*types.Pointer)
			facts.shared[key] = facts.shared[key] || byPointer
		}
	}
}

// literal notes the values that a struct literal, at c, gives to slice fields.
func (facts *fieldFacts) literal(info *types.Info, lit *ast.CompositeLit, c inspector.Cursor) {
	t := info.TypeOf(lit)
	if ptr, ok := underlying(t).(*types.Pointer); ok {
		t = ptr.Elem()
	}
	s, ok := underlying(t).(*types.Struct)
	if !ok {
		return
	}
	// *x = T{buf: x.buf[:0]} assigns all the fields of x.
	overwritten := ""
	if kind, i := c.ParentEdge(); kind == edge.AssignStmt_Rhs {
		if star, ok := c.Parent().Node().(*ast.AssignStmt).Lhs[i].(*ast.StarExpr); ok {
			overwritten = types.ExprString(star.X)
			for _, field := range sliceFields(t) {
				facts.assigned[objectKey(facts.fset, field)] = true
			}
		}
	}
	for i, value := range lit.Elts {
		var field types.Object
		if kv, keyed := value.(*ast.KeyValueExpr); keyed {
			field, value = rootObject(info, kv.Key), kv.Value
		} else if i < s.NumFields() {
			field = s.Field(i)
		}
		if isSliceField(field) {
			facts.store(info, objectKey(facts.fset, field), value, overwritten+"."+field.Name())
		}
	}
}

// store notes that a field, which the code there spells as self, is given a value.
func (facts *fieldFacts) store(info *types.Info, key string, value ast.Expr, self string) {
	cutsBack := false
	for {
		switch e := value.(type) {
		case *ast.ParenExpr:
			value = e.X
			continue
		case *ast.SliceExpr:
			value, cutsBack = e.X, cutsBack || e.Low == nil && e.High != nil
			continue
		case *ast.CallExpr:
			if grows(info, e) || isConversion(info, e) {
				value = e.Args[0]
				continue
			}
			if languageBuiltin(info, e) == "make" {
				return
			}
		case *ast.CompositeLit:
			return
		}
		if types.ExprString(value) == self {
			facts.cutBack[key] = facts.cutBack[key] || cutsBack
		} else if !info.Types[value].IsNil() {
			facts.shared[key] = true
		}
		return
	}
}

// grows reports whether a call returns its first argument, or a new copy of it.
func grows(info *types.Info, call *ast.CallExpr) bool {
	if len(call.Args) == 0 {
		return false
	}
	u, ok := callee(info, call)
	if !ok || u.inC() || u.fn.Pkg() == nil || u.isMethodExpr() {
		return languageBuiltin(info, call) == "append"
	}
	switch u.fn.Pkg().Path() {
	case "strconv", "fmt", "time", "unicode/utf8", "encoding/binary", "encoding/hex", "encoding/base64":
		return strings.HasPrefix(u.fn.Name(), "Append")
	}
	return u.key == "slices.Grow"
}
