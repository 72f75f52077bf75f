// Package plantest plans the packages of the module in ../testdata, for the tests
// of the planner and of the rewriter. They need cgo and Linux.
package plantest

import (
	"go/build"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/dbgheap/dbgheap/generator/internal/directive"
	"github.com/dbgheap/dbgheap/generator/internal/goargs"
	"github.com/dbgheap/dbgheap/generator/internal/load"
	"github.com/dbgheap/dbgheap/generator/internal/plan"
)

// Make plans the package that a pattern names. Each flag is spelt as "alloc C.f".
func Make(t *testing.T, pattern string, opts plan.Options, flags ...string) (*plan.Plan, error) {
	t.Helper()
	if runtime.GOOS != "linux" || !build.Default.CgoEnabled {
		t.Skip("the fixtures need cgo and Linux")
	}
	for _, flag := range flags {
		verb, value, _ := strings.Cut(flag, " ")
		d, err := directive.ParseFlag(directive.Verb(verb), value)
		if err != nil {
			t.Fatal(err)
		}
		opts.Flags = append(opts.Flags, d)
	}
	// Both packages that use this are siblings of plan.
	dir, err := filepath.Abs("../plan/testdata")
	if err != nil {
		t.Fatal(err)
	}
	env, err := goargs.ReadEnv(dir)
	if err != nil {
		t.Fatal(err)
	}
	prog, err := load.Load(load.Config{Dir: dir, Env: env, Patterns: []string{pattern}, Tests: opts.GateAll})
	if err != nil {
		t.Fatal(err)
	}
	roots := slices.DeleteFunc(slices.Clone(prog.Packages), func(pkg *load.Package) bool { return !pkg.Root })
	return plan.Make(prog, roots, opts)
}
