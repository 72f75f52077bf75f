package plan

import (
	"go/token"
	"slices"
)

// listNames fills in the Names of each package that gets twins: the words that
// would make a file need a twin, if it gained one of them.
func listNames(s *scope, marks markSet, pools poolMarks) {
	if s.whole {
		return
	}
	for _, pkg := range s.packages {
		names := helperNames(s, pkg, marks)
		for _, m := range pools.byHolder {
			if m.pkg == pkg.Package && !m.Off {
				names = append(names, m.name)
			}
		}
		if pools.all != nil {
			names = append(names, "sync.Pool")
		}
		for name, b := range builtins {
			if b.kind == resource && b.allocates || b.kind == runsOnce && pkg.hooked {
				names = append(names, spelling(name))
			}
		}
		// A free that is not seen would show as a leak.
		for _, pair := range resourcePairs {
			if pkg.calls(pair.alloc) {
				names = append(names, lastName(pair.free))
			}
		}
		slices.Sort(names)
		pkg.Names = slices.Compact(names)
	}
}

// helperNames returns the helpers that pkg can call, as it would spell them.
func helperNames(s *scope, pkg *Package, marks markSet) (names []string) {
	visible := pkg.Closure()
	for name, m := range marks {
		home, rest := s.splitTarget(name)
		_, inC := cName(name)
		switch {
		case !m.Helper:
		case inC:
			if pkg.HasCgo() {
				names = append(names, name)
			}
		case !slices.Contains(visible, home):
		case home == pkg.Package:
			names = append(names, lastName(name))
		case !token.IsExported(lastName(name)):
		case len(rest) == 1:
			names = append(names, home.Name+"."+rest[0])
		case slices.Contains(pkg.Imports, home): // a method
			names = append(names, lastName(name))
		}
	}
	return names
}

func (pkg *Package) calls(function string) bool {
	return slices.ContainsFunc(pkg.Files, func(f *File) bool {
		return slices.ContainsFunc(f.Calls, func(c *Call) bool { return c.Callee == function })
	})
}
