package plan

import (
	"go/parser"
	"go/token"
	"strings"
	"testing"

	"github.com/dbgheap/dbgheap/runtime/stale"
)

// Package stale has its own list of the calls that always need a twin.
func TestStaleAgreesWithTheTable(t *testing.T) {
	names := []string{"C.strdup", "C.GoString", "C.valloc"}
	for name, b := range builtins {
		if b.kind == cLibrary || b.kind == heapAPI {
			names = append(names, name)
		}
	}
	// All of the heap's API, so that one that only package stale lists shows too.
	for _, file := range []string{"alloc.go", "explicit.go", "control.go"} {
		f, err := parser.ParseFile(token.NewFileSet(), "../../../runtime/dbgheap/"+file, nil, parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		for _, name := range topLevelNames(f) {
			if !strings.Contains(name, ".") {
				names = append(names, heapPackage+"."+name)
			}
		}
	}
	for _, name := range names {
		src := "package p; import \"" + heapPackage + "\"; var _ = " + spelling(name) + "()"
		kind := builtins[name].kind
		if got, want := (stale.Sources{}).Suspect([]byte(src)), kind == cLibrary || kind == heapAPI; got != want {
			t.Errorf("%s: package stale says %t, and the table %t", name, got, want)
		}
	}
}
