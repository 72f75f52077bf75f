package finding

import (
	"encoding/json"
	"math"
	"testing"
)

func TestNativeText(t *testing.T) {
	f := Finding{
		Kind: Leak, Native: true, Blocks: 3, Bytes: 120, IndirectBlocks: 36, IndirectBytes: 6028, Request: 4107, Size: 40,
		Alloc: Site{File: "lib@v1.0.0/parse.go", Line: 42}, By: CFrame{Func: "xmlNewDoc\x1b", Object: "libxml2.so.2"},
		Caller: Site{File: "main.go", Line: 7}, Tests: []string{"TestParse"},
	}
	want := `dbgheap: leak: 3 blocks, 120 bytes, and 36 more that they point to (6028 bytes)
    allocated at lib@v1.0.0/parse.go:42, by xmlNewDoc\x1b in libxml2.so.2
    called at main.go:7
    during TestParse
    first is {c4107}, 40 bytes
    to stop there, rerun with DBGHEAP=breakalloc=c4107
`
	if got := f.Text(Style{}); got != want {
		t.Error(got)
	}
	var back Finding
	if err := json.Unmarshal(f.JSON(), &back); err != nil || back.Version != 1 || back.Text(Style{}) != want {
		t.Errorf("%s: %v", f.JSON(), err)
	}
}

func TestCallsByC(t *testing.T) {
	at := Site{File: "a.go", Line: 1}
	for want, call := range map[string]Call{
		"at a.go:1":                      {Site: at},
		"by C code":                      {FromC: true},
		"by C code, called at a.go:1":    {Site: at, FromC: true},
		"by work (w.c:3) in libw.so":     {FromC: true, By: CFrame{Func: "work", File: "/src/w.c", Line: 3, Object: "libw.so"}},
		"at a.go:1 (in T.Get, a.go:9)":   {Site: at, Inside: Site{File: "a.go", Line: 9, Func: "example.com/m.T.Get"}},
		"at a.go:1 (in a.go:9), by drop": {Site: at, Inside: Site{File: "a.go", Line: 9}, FromC: true, By: CFrame{Func: "drop"}},
	} {
		if got := call.text(Style{}); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestMergeAddsUp(t *testing.T) {
	f, g := Finding{Kind: Leak, Blocks: 1, IndirectBytes: 2, Tests: []string{"A"}}, Finding{Kind: Leak, Blocks: math.MaxInt64, IndirectBytes: 3, Tests: []string{"A", "B"}}
	if f.Merge(g); f.Key() != g.Key() || f.Blocks != math.MaxInt64 || f.IndirectBytes != 5 || len(f.Tests) != 2 {
		t.Errorf("%+v", f)
	}
}
