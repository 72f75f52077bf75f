package plan_test

import (
	"fmt"
	"go/token"
	"go/types"
	"slices"
	"strings"
	"testing"

	"github.com/dbgheap/dbgheap/generator/internal/plan"
	"github.com/dbgheap/dbgheap/generator/internal/plan/plantest"
)

// TestFixtures compares each plan with the "// want" comments of its package. Such
// a comment lists all that the plan says of its line, with ";" between.
func TestFixtures(t *testing.T) {
	for _, test := range []struct {
		dir   string
		opts  plan.Options
		flags []string
	}{
		{"calls", plan.Options{Whole: true, Infer: true}, nil},
		{"ignores", plan.Options{}, []string{"ignore ignores/ignores.go:8", "ignore C.strerror"}},
		{"checks", plan.Options{}, nil},
		{"stress", plan.Options{Stress: true}, nil},
		{"macros", plan.Options{}, nil},
		{"exported", plan.Options{}, nil},
		{"uncalled", plan.Options{}, []string{"alloc C.note_next", "free C.note_destroy"}},
		{"allocators", plan.Options{}, nil},
		{"pools", plan.Options{}, []string{"pool all", "pool example.com/m/pools.server.byFlag,off"}},
		{"wrappers", plan.Options{Whole: true, Infer: true}, nil},
		{"resources", plan.Options{}, nil},
		{"bypassed", plan.Options{}, nil},
		{"handedover", plan.Options{Whole: true}, nil},
		{"handedtoc", plan.Options{Whole: true}, nil},
		{"library", plan.Options{}, nil},
	} {
		t.Run(test.dir, func(t *testing.T) {
			t.Parallel()
			p, err := plantest.Make(t, "./"+test.dir, test.opts, test.flags...)
			if err != nil {
				t.Fatal(err)
			}
			for _, f := range p.Packages[0].Files {
				facts := factsOf(p, f)
				for i, line := range strings.Split(string(f.Src), "\n") {
					var want []string
					if _, list, ok := strings.Cut(line, "// want "); ok {
						want = strings.Split(list, "; ")
					}
					if !slices.EqualFunc(facts[i+1], want, matches) {
						t.Errorf("%s:%d: got %q, want %q", f.Name(), i+1, facts[i+1], want)
					}
				}
			}
		})
	}
}

// matches lets a comment give only a part of a message.
func matches(fact, want string) bool {
	part, isMessage := strings.CutPrefix(want, "skipped: ")
	return fact == want || isMessage && strings.HasPrefix(fact, "skipped: ") && strings.Contains(fact, part)
}

func factsOf(p *plan.Plan, f *plan.File) map[int][]string {
	facts := map[int][]string{}
	add := func(pos token.Pos, fact string) {
		line := p.Fset.Position(pos).Line
		facts[line] = append(facts[line], fact)
	}
	for _, fn := range f.Funcs {
		if fn.Op != nil {
			add(fn.Decl.Pos(), string(fn.Op.Verb)+" "+fn.Variant)
		} else if fn.Helper {
			add(fn.Decl.Pos(), "helper "+fn.Variant)
		}
	}
	for _, c := range f.Calls {
		add(c.Name.Pos(), describeCall(c))
	}
	for _, c := range f.Checks {
		add(c.Name.Pos(), describeCheck(c))
	}
	for _, exit := range f.Exits {
		add(exit.Name.Pos(), "exit")
	}
	for _, once := range f.Onces {
		add(once.Arg.Pos(), "once")
	}
	for _, lines := range f.Ignored {
		facts[lines.From] = append(facts[lines.From], "ignore")
	}
	for _, m := range slices.Concat(p.Skipped, p.Notices).Sorted() {
		if m.Pos.Filename == f.Path {
			facts[m.Pos.Line] = append(facts[m.Pos.Line], "skipped: "+m.Text)
		}
	}
	return facts
}

func describeCall(c *plan.Call) string {
	text := c.Callee
	addIf := func(on bool, word string) {
		if on {
			text += " " + word
		}
	}
	switch c.Kind {
	case plan.VariantCall:
		text = c.Variant
	case plan.WrappedCall:
		text = "wrapped " + text
		addIf(c.Op.Allocator.FreeUnseen, "noleak")
	case plan.PoolCall:
		text = "pool"
		addIf(c.Pool.Name != "", strings.TrimPrefix(c.Pool.Name, "example.com/m/pools."))
		addIf(c.Pool.Leaks, "leaks")
		addIf(c.Pool.Hold, "hold")
		addIf(c.Pool.Owned != nil, "owned="+strings.Join(c.Pool.Owned, ","))
	}
	addIf(c.Errno, "errno")
	addIf(c.Tuple, "tuple")
	addIf(c.Ignore, "ignored")
	return text
}

func describeCheck(c *plan.Check) string {
	formats := map[plan.ArgumentKind]string{plan.PointerArgument: "%s", plan.SliceArgument: "%s[:]", plan.ValueArgument: "=%s"}
	var args []string
	for _, arg := range c.Arguments {
		args = append(args, fmt.Sprintf(formats[arg.Kind], types.ExprString(arg.Expr)))
	}
	if c.StressIn != nil {
		return "stress " + strings.Join(args, ", ")
	}
	return "check " + strings.Join(args, ", ")
}

func TestBadFlags(t *testing.T) {
	for _, test := range []struct {
		dir         string
		flags, want []string
	}{
		{"uncalled",
			[]string{"free C.note_delete", "free C.note", "alloc C.malloc", "pool example.com/m/uncalled.use"},
			[]string{"uses C.note_delete", "uses C.note;", "always tracked", "is not a sync.Pool"}},
		{"ignores",
			[]string{"ignore ignores/ignores.go:1", "ignore ignores/gone.go:8", "ignore elsewhere/a.go:8"},
			[]string{"no call on that line", "has no such file", "no package of this build has that file"}},
		{"ignores", []string{"ignore ignores/dep.go:10"}, []string{"dep.go:10:1: -ignore covers no allocation"}},
		{"allocators", []string{"free example.com/m/allocators.park"}, []string{"marked both alloc and free"}},
	} {
		t.Run(test.dir, func(t *testing.T) {
			t.Parallel()
			_, err := plantest.Make(t, "./"+test.dir, plan.Options{}, test.flags...)
			for _, want := range test.want {
				if err == nil || !strings.Contains(err.Error(), want) {
					t.Errorf("got %v, want %q", err, want)
				}
			}
		})
	}
}

func TestIgnoredSiteInDependency(t *testing.T) {
	t.Parallel()
	const file = "example.com/lib@v0.0.0/lib.go"
	p, err := plantest.Make(t, "./ignores", plan.Options{Whole: true}, "ignore "+file+":8", "ignore example.com/lib/lib.go:12")
	if err != nil {
		t.Fatal(err)
	}
	if got := p.Packages[0].IgnoredSites; len(p.Packages) != 1 || !slices.Equal(got, []plan.Site{{File: file, Line: 8}, {File: "example.com/lib/lib.go", Line: 12}}) {
		t.Errorf("got %v in %d packages", got, len(p.Packages))
	}
}

func TestGateAvoidsAnOrdinaryTestMain(t *testing.T) {
	t.Parallel()
	p, err := plantest.Make(t, "./testmain", plan.Options{Whole: true, GateAll: true})
	if err != nil {
		t.Fatal(err)
	}
	pkg := p.Packages[0]
	if f := pkg.Files[0]; pkg.GatePackage != "testmain_test" || f.TestMain != nil || len(f.Tests) != 1 {
		t.Errorf("the gate is in %q; TestMain is %v; tests are %v", pkg.GatePackage, f.TestMain, f.Tests)
	}
}
