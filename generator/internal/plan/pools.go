package plan

import (
	"go/ast"
	"go/token"
	"go/types"
	"slices"

	"github.com/dbgheap/dbgheap/generator/internal/directive"
	"github.com/dbgheap/dbgheap/generator/internal/load"
)

// A holder is a variable, field, parameter or function whose value is a sync.Pool,
// or leads to some. Holders are known by their objectKey.

// A poolMark is the directive on one holder.
type poolMark struct {
	*directive.Directive
	name string        // of the variable or field
	pkg  *load.Package // where it is declared
}

// poolMarks are what the user said of pools.
type poolMarks struct {
	byHolder map[string]poolMark
	all      *directive.Directive // "-pool all", or nil
}

// resolvePools finds the holder of each pool directive.
func resolvePools(s *scope, found *directives, out *messages) poolMarks {
	marks := poolMarks{byHolder: map[string]poolMark{}}
	for _, d := range found.onPools {
		if d.file.Info != nil && !d.file.Excluded {
			if v := d.file.Info.Defs[d.node]; v == nil || !holdsPools(v.Type()) {
				out.fail(d.named, "%s is not a sync.Pool; mark a variable or field that is one, or holds them", d.node.Name)
			}
		}
		key := varKey(s.prog.Fset, d.pkg.PathOf(d.file.File), d.node.Name, d.node.Pos())
		marks.byHolder[key] = poolMark{d.Directive, d.node.Name, d.pkg.Package}
	}
	for _, n := range found.targets {
		switch _, inC := cName(n.Target); {
		case n.Verb != directive.Pool:
		case n.Target == directive.AllPools:
			marks.all = n.Directive
		case inC:
			out.fail(n, "%s is C code; mark it with alloc or free, or mark the Go function that calls it", n.Target)
		default:
			pkg, obj := findTarget(s, n, out)
			if obj == nil {
				continue
			}
			if v, ok := obj.(*types.Var); !ok || !holdsPools(v.Type()) {
				out.fail(n, "%s is not a sync.Pool; name a variable or field that is one, or holds them", n.Target)
			}
			key := objectKey(s.prog.Fset, obj)
			if earlier, marked := marks.byHolder[key]; !marked || !earlier.Off { // off beats any other mark
				marks.byHolder[key] = poolMark{n.Directive, obj.Name(), pkg}
			}
		}
	}
	return marks
}

// holdsPools reports whether t is sync.Pool, or a pointer to or a collection of them.
func holdsPools(t types.Type) bool {
	for range 4 { // a type may be its own element
		if named, ok := types.Unalias(t).(*types.Named); ok && named.Obj().Name() == "Pool" && named.Obj().Pkg().Path() == "sync" {
			return true
		}
		container, ok := underlying(t).(interface{ Elem() types.Type })
		if !ok {
			return false
		}
		t = container.Elem()
	}
	return false
}

// pools says how the Gets and Puts of each holder are checked.
type pools struct {
	poolMarks
	fset    *token.FileSet
	sources map[string][]types.Object // by holder: those whose pools are copied to it
	lost    map[string]bool           // holders whose pools go where Puts are not seen
	owners  *owners
}

// tracePools follows pools into the holders that they are copied to, and names
// the places where a checked pool gets out of sight.
func tracePools(s *scope, marks poolMarks, out *messages) *pools {
	p := &pools{poolMarks: marks, fset: s.prog.Fset, sources: map[string][]types.Object{}, lost: map[string]bool{}, owners: newOwners(s)}
	if marks.all == nil && len(marks.byHolder) == 0 {
		return p
	}
	var losses []poolFlow
	for _, f := range s.files {
		for _, flow := range poolFlows(s, f) {
			if flow.loss != notLost {
				losses = append(losses, flow)
			} else if key := objectKey(p.fset, flow.to); flow.from != nil {
				p.sources[key] = append(p.sources[key], flow.from)
			}
		}
	}
	for _, flow := range losses {
		p.noteLoss(flow, s.at(flow.pos), out)
	}
	for _, flow := range losses {
		for _, origin := range p.origins(flow.from) {
			p.lost[objectKey(p.fset, origin)] = true
		}
	}
	return p
}

// noteLoss says what will not be checked because of a flow, if anything.
func (p *pools) noteLoss(flow poolFlow, pos token.Position, out *messages) {
	pool, checked := p.ofHolder(flow.from)
	name := "this pool"
	if flow.from != nil {
		name = "pool " + flow.from.Name()
	}
	switch {
	case !checked:
	case pool.Leaks:
		out.skipped.Add(pos, "%s is passed to code where its Puts cannot be seen, so its leaks are not reported", name)
	case flow.loss == behindInterface:
		out.skipped.Add(pos, "%s goes behind an interface, where its Gets and Puts are not checked; call them on the *sync.Pool, or in methods of a type that wraps it", name)
	case flow.loss == toOtherPackage:
		out.skipped.Add(pos, "%s goes to a package that is not rewritten, where its Gets and Puts are not checked; add that package with -deps", name)
	case p.all == nil:
		out.skipped.Add(pos, "%s cannot be followed from here, so some Gets and Puts may not be checked; use -pool all", name)
	}
}

// origins returns a holder, and all whose pools may have been copied to it.
func (p *pools) origins(holder types.Object) []types.Object {
	if holder == nil {
		return nil
	}
	list, seen := []types.Object{holder}, map[string]bool{objectKey(p.fset, holder): true}
	for i := 0; i < len(list); i++ {
		for _, source := range p.sources[objectKey(p.fset, list[i])] {
			if key := objectKey(p.fset, source); !seen[key] {
				seen[key], list = true, append(list, source)
			}
		}
	}
	return list
}

// of reports whether u is Get or Put of a checked pool, and how it is checked.
func (p *pools) of(info *types.Info, u use) (pool Pool, checked bool) {
	if builtins[u.key].kind != poolMethod || u.sel == nil {
		return pool, false
	}
	holder := rootObject(info, u.fun.(*ast.SelectorExpr).X)
	if fields := embedded(u.sel); fields != nil {
		holder = fields[len(fields)-1]
	}
	return p.ofHolder(holder)
}

// ofHolder goes by the holder's own mark, then by those of its origins, and then by "all".
func (p *pools) ofHolder(holder types.Object) (pool Pool, checked bool) {
	origins := p.origins(holder)
	var marks []*directive.Directive
	for i, origin := range origins {
		if m, ok := p.byHolder[objectKey(p.fset, origin)]; ok {
			if marks = append(marks, m.Directive); i == 0 {
				break
			}
		}
	}
	if marks == nil && p.all != nil {
		marks = append(marks, p.all)
	}
	pool = Pool{Leaks: true, Hold: true}
	for _, m := range marks {
		if m.Off {
			return Pool{}, false
		}
		pool.Leaks, pool.Hold = pool.Leaks && m.Leaks, pool.Hold && m.Hold
	}
	if marks == nil {
		return Pool{}, false
	}
	pool.Leaks = pool.Leaks && !slices.ContainsFunc(origins, func(origin types.Object) bool { return p.lost[objectKey(p.fset, origin)] })
	pool.Name = p.nameOf(origins)
	return pool, true
}

// nameOf returns the name under which a flag would reach all uses of a pool: that of
// its first holder, if it has only one.
func (p *pools) nameOf(origins []types.Object) string {
	hasName := func(holder types.Object) bool { return targetName(holder) != "" }
	var first []string
	for _, origin := range origins {
		if hasName(origin) && !slices.ContainsFunc(p.origins(origin)[1:], hasName) {
			first = append(first, targetName(origin))
		}
	}
	switch {
	case len(first) == 1:
		return first[0]
	case len(origins) > 0:
		return targetName(origins[0])
	}
	return ""
}

// targetName returns how a flag names a variable or field, or "" if none can.
func targetName(obj types.Object) string {
	v, ok := obj.(*types.Var)
	if !ok || v.Pkg() == nil {
		return ""
	}
	if v.Kind() == types.PackageVar {
		return v.Pkg().Path() + "." + v.Name()
	}
	if !v.IsField() {
		return ""
	}
	scope := v.Pkg().Scope()
	for _, name := range scope.Names() {
		t := scope.Lookup(name).Type()
		if _, isType := scope.Lookup(name).(*types.TypeName); isType {
			t = t.Underlying()
		}
		if path := pathToField(t, v.Origin()); path != "" {
			return v.Pkg().Path() + "." + name + path
		}
	}
	return ""
}

// pathToField looks for a field in an unnamed struct type, and in those nested in it.
func pathToField(t types.Type, want *types.Var) string {
	if ptr, ok := t.(*types.Pointer); ok {
		t = ptr.Elem()
	}
	s, ok := t.(*types.Struct)
	if !ok {
		return ""
	}
	for field := range s.Fields() {
		if field == want {
			return "." + field.Name()
		}
		if rest := pathToField(field.Type(), want); rest != "" {
			return "." + field.Name() + rest
		}
	}
	return ""
}
