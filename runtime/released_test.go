// CI runs 386 under qemu, where Go cannot start another program.
//go:build !386

package runtime

import (
	"fmt"
	"go/types"
	"os"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"
)

// TestReleasedNamesRemain guards what users' code and committed twins refer to. The
// list holds "build package.Name[.Member]", and may only grow.
func TestReleasedNamesRemain(t *testing.T) {
	list, err := os.ReadFile("testdata/released.txt")
	if err != nil {
		t.Fatal(err)
	}
	have := exportedNames(t)
	for line := range strings.Lines(string(list)) {
		name := strings.TrimSpace(line)
		needsCgo := strings.Contains(name, " cbridge.")
		if !have[name] && (!needsCgo || have["cgo"]) {
			t.Errorf("%s is gone", name)
		}
	}
}

// exportedNames returns the lines that the list would have today, and "cgo" if that is on.
func exportedNames(t *testing.T) map[string]bool {
	names := map[string]bool{}
	for build, tags := range map[string]string{"release": "", "debug": "dbgheap"} {
		pkgs, err := packages.Load(&packages.Config{Mode: packages.NeedName | packages.NeedTypes | packages.NeedFiles, BuildFlags: []string{"-tags=" + tags}},
			"./dbgheap", "./leakgate", "./entry", "./entry/testentry", "./cbridge", "./stale")
		if err != nil || packages.PrintErrors(pkgs) > 0 {
			t.Fatal("cannot load the runtime: ", err)
		}
		for _, pkg := range pkgs {
			names["cgo"] = names["cgo"] || pkg.Name == "cbridge" && len(pkg.GoFiles) > 1
			for _, name := range pkg.Types.Scope().Names() {
				if obj := pkg.Types.Scope().Lookup(name); obj.Exported() {
					for _, member := range membersOf(obj) {
						names[fmt.Sprint(build, " ", pkg.Name, ".", name, member)] = true
					}
				}
			}
		}
	}
	return names
}

// membersOf returns "" for obj itself, and ".Name" for each exported field and method of a type.
func membersOf(obj types.Object) []string {
	members := []string{""}
	if _, isType := obj.(*types.TypeName); !isType {
		return members
	}
	add := func(member types.Object) {
		if member.Exported() {
			members = append(members, "."+member.Name())
		}
	}
	if s, ok := obj.Type().Underlying().(*types.Struct); ok {
		for field := range s.Fields() {
			add(field)
		}
	}
	for _, t := range []types.Type{obj.Type(), types.NewPointer(obj.Type())} {
		for method := range types.NewMethodSet(t).Methods() {
			add(method.Obj())
		}
	}
	return members
}
