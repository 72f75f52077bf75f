package load

import (
	"slices"
	"strings"

	"golang.org/x/tools/go/packages"

	"github.com/dbgheap/dbgheap/generator/internal/diag"
)

// sortOutBroken divides the import graph into what the go command can build, and
// what it cannot. A package is broken if it has an error or imports a broken one.
// The parts of a test binary stand or fall together.
func sortOutBroken(roots []*packages.Package, errs *diag.List, dir string) (sound, broken []*packages.Package) {
	all := slices.Collect(packages.Postorder(roots))
	isBroken, hasBrokenTests := map[*packages.Package]bool{}, map[string]bool{}
	for _, listed := range all {
		before := len(*errs)
		addErrors(errs, listed, dir)
		isBroken[listed] = len(*errs) > before
		for _, imported := range listed.Imports {
			isBroken[listed] = isBroken[listed] || isBroken[imported]
		}
		if tested := testedBy(listed); tested != "" && isBroken[listed] {
			hasBrokenTests[tested] = true
		}
	}
	for _, listed := range all {
		if isBroken[listed] || hasBrokenTests[testedBy(listed)] {
			broken = append(broken, listed)
		} else {
			sound = append(sound, listed)
		}
	}
	return sound, broken
}

// testedBy returns the package for whose test binary alone listed is compiled, or "".
func testedBy(listed *packages.Package) string {
	if isTestMain(listed) {
		return strings.TrimSuffix(listed.ID, ".test")
	}
	return listed.ForTest
}

// filesOnlyIn returns the Go files that some of pkgs have, and none of others.
func filesOnlyIn(pkgs, others []*packages.Package) (names []string) {
	if len(pkgs) == 0 {
		return nil
	}
	seen := map[string]bool{}
	for i, listed := range slices.Concat(others, pkgs) {
		for _, name := range listed.GoFiles {
			if i >= len(others) && !seen[name] && !isTestMain(listed) {
				names = append(names, name)
			}
			seen[name] = true
		}
	}
	return names
}
