package generator

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/diag"
	"github.com/dbgheap/dbgheap/generator/internal/twin"
	"github.com/dbgheap/dbgheap/runtime/stale"
)

// Check lists the files that Generate would change. Unless it is given flags, it
// judges each package by those that go generate would use.
func Check(args []string) (int, error) {
	request, err := parseTwinRequest("", args)
	if err != nil {
		return 0, err
	}
	run, err := request.makePlan()
	if err != nil {
		return 0, err
	}
	changes := run.changes
	if len(request.flags) == 0 {
		if changes, err = asGenerated(run); err != nil {
			return 0, err
		}
	}
	for _, c := range changes {
		what := "is stale"
		switch {
		case c.Old == nil:
			what = "is missing"
		case c.New == nil:
			what = "is left over"
		case !stale.Generated(c.New):
			what = "needs its build constraint changed"
		}
		fmt.Printf("%s %s; run go generate\n", diag.Short(c.Path), what)
		if original := c.Original(); original != "" && c.Old != nil {
			fmt.Printf("%s does not match its twin; run go generate\n", diag.Short(original))
		}
	}
	if len(changes) > 0 {
		return exitFindings, nil
	}
	return exitOK, nil
}

// asGenerated returns the changes of base, a run with no flags, as they are when
// each package is planned by the run that makes its twins.
func asGenerated(base *twinRun) ([]twin.Change, error) {
	makers, err := makersOf(base)
	if err != nil {
		return nil, err
	}
	byDir := changesByDir(base.changes)
	planned := map[*twinRequest]map[string][]twin.Change{}
	for dir, maker := range makers {
		if len(maker.flags) == 0 && maker.tags == "" && (len(byDir[dir]) == 0 || len(base.plan.Packages) == 1) {
			continue // base has said all that this run would
		}
		if planned[maker] == nil {
			if maker.tags == "" {
				maker.tags = base.tags
			}
			run, err := maker.makePlan()
			if err != nil {
				return nil, err
			}
			planned[maker] = changesByDir(run.changes)
		}
		byDir[dir] = planned[maker][dir]
	}
	var changes []twin.Change
	for _, dir := range slices.Sorted(maps.Keys(byDir)) {
		changes = append(changes, byDir[dir]...)
	}
	return changes, nil
}

func changesByDir(changes []twin.Change) map[string][]twin.Change {
	byDir := map[string][]twin.Change{}
	for _, c := range changes {
		byDir[filepath.Dir(c.Path)] = append(byDir[filepath.Dir(c.Path)], c)
	}
	return byDir
}

// makersOf returns, by folder, the run that makes the twins of base's packages. That
// is the last go:generate line that covers the package. If none does, as when a
// script runs dbgheapgen, it is a run with the flags that the twins record.
func makersOf(base *twinRun) (map[string]*twinRequest, error) {
	byLine, roots := map[string]*twinRequest{}, map[string]bool{}
	for _, pkg := range base.plan.Packages {
		roots[pkg.Module.Dir] = true
	}
	for _, root := range slices.Sorted(maps.Keys(roots)) {
		lines, err := generateLines(root)
		if err != nil {
			return nil, err
		}
		for _, line := range lines {
			request, err := parseTwinRequest(line.dir, line.args)
			if err != nil {
				return nil, fmt.Errorf("the go:generate line in %s: %w", diag.Short(line.dir), err)
			}
			dirs, _ := folders(line.dir, request.patterns) // a pattern that matches nothing covers nothing
			for _, dir := range dirs {
				byLine[dir] = request
			}
		}
	}

	makers, byFlags := map[string]*twinRequest{}, map[string]*twinRequest{}
	for _, pkg := range base.plan.Packages {
		if request := byLine[pkg.Dir]; request != nil {
			makers[pkg.Dir] = request
			continue
		}
		flags := twin.RecordedFlags(pkg.Generated)
		if len(flags) == 0 {
			continue
		}
		key := strings.Join(flags, "\x00")
		if byFlags[key] == nil {
			request, err := parseTwinRequest("", flags)
			if err != nil {
				return nil, fmt.Errorf("the flags that the twins in %s record: %w", diag.Short(pkg.Dir), err)
			}
			request.patterns, byFlags[key] = base.patterns, request
		}
		makers[pkg.Dir] = byFlags[key]
	}
	return makers, nil
}
