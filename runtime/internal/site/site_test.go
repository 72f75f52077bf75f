package site

import (
	"path"
	"runtime"
	"strings"
	"testing"
)

func TestSitesAreInternedByContent(t *testing.T) {
	a, b := Intern(At("a/x.go", 3).In("h.go", 9).Client(4)), Intern(At(strings.Clone("a/x.go"), 3).In("h.go", 9).Client(4))
	blamed, inside := a.Lines()
	if a != b || ByID(a.ID) != a || a == Intern(At("a/x.go", 3)) || blamed.String() != "a/x.go:3" || inside.String() != "h.go:9" || Use(a.Site) != Client|4<<16 {
		t.Errorf("%v in %v", blamed, inside)
	}
	if Use(At("x.go", 1).Ignore().Client(4)) != Ignore {
		t.Error("a subtype undoes an ignore")
	}
}

func TestARangeHoldsOnlyInItsOwnFolder(t *testing.T) {
	frameIn := func(dir string) runtime.Frame {
		return runtime.Frame{Function: "example.com" + dir + ".F", File: dir + "/same.go", Line: 6}
	}
	Register(frameIn("/one"), "twice", []Range{{File: "twice/same.go", From: 6, To: 6, Ignore: true}})
	Register(frameIn("/two"), "twice", nil)
	if one, two := resolve(frameIn("/one")), resolve(frameIn("/two")); one.File != two.File || one.use != Ignore || two.use == Ignore {
		t.Errorf("%+v and %+v", one, two)
	}
}

//go:noinline
func stack() (pcs []uintptr, line int) {
	pcs = make([]uintptr, 16)
	_, _, line, _ = runtime.Caller(1)
	return pcs[:runtime.Callers(2, pcs)], line
}

func TestTraceOf(t *testing.T) {
	pcs, line := stack()
	got := TraceOf(pcs)
	if file, at := Position(got.Site); path.Base(file) != "site_test.go" || at != line || got.Startup || len(got.Lines) != 1 || InStartup() {
		t.Errorf("%s:%d, %+v", file, at, got)
	}
	RunAsStartup(func() {
		if pcs, _ := stack(); !TraceOf(pcs).Startup || !InStartup() {
			t.Error("start-up is not seen")
		}
	})
}

func TestFileNames(t *testing.T) {
	got := fileName(runtime.Frame{Function: "example.com/Big/p.F", File: "/home/u/go/pkg/mod/example.com/!big@v1.2.0/p/f.go"})
	if got != "example.com/Big@v1.2.0/p/f.go" || !inDependency(got) || funcName("a%2eb/c.(*T[...]).M_dbg") != "a.b/c.T.M" {
		t.Error(got)
	}
}
