package plan

import (
	"go/ast"
	"go/token"
	"go/types"

	"github.com/dbgheap/dbgheap/generator/internal/directive"
	"github.com/dbgheap/dbgheap/generator/internal/load"
)

// A poolMark is on a variable, field or function that gives checked pools.
type poolMark struct {
	leaks bool
	name  string        // "" if the mark only flowed there
	pkg   *load.Package // where it is declared
	root  string        // the marked variable that it flowed from
}

type poolDecl struct {
	file *File
	name *ast.Ident
	pos  token.Position
}

func (p *planner) placePool(pkg *Package, f *File, d *directive.Directive, pos token.Position, node ast.Node) {
	var names []*ast.Ident
	switch node := node.(type) {
	case *ast.ValueSpec:
		names = node.Names
	case *ast.Field:
		if names = node.Names; names == nil { // embedded
			ast.Inspect(node.Type, func(n ast.Node) bool {
				if id, ok := n.(*ast.Ident); ok {
					names = []*ast.Ident{id}
				}
				return true
			})
		}
	default:
		p.errs.Add(pos, "//dbgheap:pool is not on a variable or field; put it in the comment right above the sync.Pool's declaration")
	}
	for _, name := range names {
		p.pools[p.varName(pkg.PathOf(f.File), name.Name, name.Pos())] = poolMark{leaks: d.Leaks, name: name.Name, pkg: pkg.Package}
		p.poolDecls = append(p.poolDecls, poolDecl{f, name, pos})
	}
}

// holdsPools reports whether t is sync.Pool, or a pointer to or a collection of them.
func holdsPools(t types.Type) bool {
	for range 4 { // a type may be its own element
		if named, ok := types.Unalias(t).(*types.Named); ok && named.Obj().Name() == "Pool" && named.Obj().Pkg().Path() == "sync" {
			return true
		}
		if t == nil {
			return false
		}
		container, ok := t.Underlying().(interface{ Elem() types.Type })
		if !ok {
			return false
		}
		t = container.Elem()
	}
	return false
}

// poolIn returns the mark of the pool that e leads to.
func (p *planner) poolIn(info *types.Info, e ast.Expr) (poolMark, bool) {
	key := p.objectName(rootObject(info, e))
	m, ok := p.pools[key]
	if m.root == "" {
		m.root = key
	}
	return m, ok
}

// rootObject returns the variable, field or function that e gets its value from.
func rootObject(info *types.Info, e ast.Expr) types.Object {
	for {
		switch x := e.(type) {
		case *ast.Ident:
			return info.ObjectOf(x)
		case *ast.SelectorExpr:
			return info.Uses[x.Sel]
		case *ast.ParenExpr:
			e = x.X
		case *ast.StarExpr:
			e = x.X
		case *ast.UnaryExpr:
			e = x.X
		case *ast.IndexExpr:
			e = x.X
		case *ast.SliceExpr:
			e = x.X
		case *ast.CallExpr:
			e = x.Fun
		default:
			return nil
		}
	}
}

// tracePools follows marked pools into the variables, parameters and results that
// they are copied to.
func (p *planner) tracePools() {
	for _, d := range p.poolDecls {
		if d.file.Info != nil && !d.file.Excluded {
			if v := d.file.Info.Defs[d.name]; v == nil || !holdsPools(v.Type()) {
				p.errs.Add(d.pos, "%s is not a sync.Pool; mark a variable or field that is one, or holds them", d.name.Name)
			}
		}
	}
	for size := 0; size < len(p.pools); {
		size = len(p.pools)
		for _, pkg := range p.Packages {
			for _, f := range pkg.Files {
				p.flowPools(f)
			}
		}
	}
}

func (p *planner) flowPools(f *File) {
	flow := func(to types.Object, from ast.Expr) {
		m, ok := p.poolIn(f.Info, from)
		if !ok || !holdsPools(f.Info.TypeOf(from)) {
			return
		}
		if _, isFunc := to.(*types.Func); to == nil || to.Pkg() == nil || !isFunc && !holdsPools(to.Type()) || p.planned[p.prog.Package(to.Pkg().Path())] == nil && to.Pkg() != f.Types {
			p.losePool(m, from)
		} else if _, known := p.pools[p.objectName(to)]; !known {
			p.pools[p.objectName(to)] = poolMark{root: m.root}
		}
	}
	ast.PreorderStack(f.Syntax, nil, func(n ast.Node, stack []ast.Node) bool {
		switch n := n.(type) {
		case *ast.AssignStmt:
			for i, rhs := range n.Rhs {
				flow(rootObject(f.Info, n.Lhs[i]), rhs)
			}
		case *ast.ValueSpec:
			for i, value := range n.Values {
				flow(f.Info.Defs[n.Names[i]], value)
			}
		case *ast.RangeStmt:
			if n.Value != nil {
				flow(rootObject(f.Info, n.Value), n.X)
			}
		case *ast.CompositeLit:
			for i, elt := range n.Elts {
				if kv, ok := elt.(*ast.KeyValueExpr); ok {
					flow(rootObject(f.Info, kv.Key), kv.Value)
				} else if s, ok := underlying(f.Info.TypeOf(n)).(*types.Struct); ok && i < s.NumFields() {
					flow(s.Field(i), elt)
				} else {
					flow(nil, elt)
				}
			}
		case *ast.ReturnStmt:
			if fn, ok := stack[1].(*ast.FuncDecl); ok {
				for _, result := range n.Results {
					flow(f.Info.Defs[fn.Name], result)
				}
			}
		case *ast.CallExpr:
			if u, ok := callee(f.Info, n); ok && u.fn != nil {
				for i, arg := range n.Args {
					if params := u.fn.Origin().Signature().Params(); i < params.Len() {
						flow(params.At(i), arg)
					}
				}
			}
		}
		return true
	})
}

func underlying(t types.Type) types.Type {
	if t == nil {
		return nil
	}
	return t.Underlying()
}

// losePool notes that a pool goes where its Puts cannot be followed.
func (p *planner) losePool(m poolMark, where ast.Expr) {
	if root := p.pools[m.root]; root.leaks {
		root.leaks = false
		p.pools[m.root] = root
		p.Skipped.Add(p.at(where.Pos()), "pool %s is passed to code where its Puts cannot be seen, so its leaks are not reported", root.name)
	}
}

// checkedPool reports whether u is Get or Put on a marked pool.
func (p *planner) checkedPool(info *types.Info, u use) (leaks, ok bool) {
	if u.key != "sync.Pool.Get" && u.key != "sync.Pool.Put" || u.sel == nil {
		return false, false
	}
	m, ok := p.poolIn(info, u.fun.(*ast.SelectorExpr).X)
	for _, field := range embedded(u.sel) {
		if _, marked := p.pools[p.objectName(field)]; marked {
			m, ok = poolMark{root: p.objectName(field)}, true
		}
	}
	if ok {
		return p.pools[m.root].leaks, true
	}
	return p.allPools != nil && p.allPools.leaks, p.allPools != nil
}
