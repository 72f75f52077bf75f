package repo

import (
	"testing"
	"testing/fstest"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

func TestPath(t *testing.T) {
	files := fstest.MapFS{
		"a/go.mod": {Data: []byte("module example.com/a\n")}, "a/x/buf.go": {}, "a/only.go": {},
		"b/go.mod": {Data: []byte("module example.com/b\n")}, "b/x/buf.go": {},
	}
	r := newRepo(files, "b")
	for site, want := range map[finding.Site]string{
		{File: "x/buf.go", Func: "example.com/a/x.F"}: "a/x/buf.go",
		{File: "x/buf.go", Func: "main.main"}:         "b/x/buf.go",
		{File: "only.go"}:                             "a/only.go",
		{File: "deleted.go"}:                          "b/deleted.go",
		{File: "example.com/lib@v1.2.3/l.go"}:         "",
		{File: "../outside.go"}:                       "",
		{}:                                            "",
	} {
		if got, ok := r.Path(site); got != want || ok != (want != "") {
			t.Errorf("%+v: got %q, %v; want %q", site, got, ok, want)
		}
	}
}

func TestDescribeSurvivesAnUpgrade(t *testing.T) {
	r := newRepo(fstest.MapFS{}, ".")
	before := r.Describe(finding.Site{File: "lib@v1.0.0/l.go", Line: 3, Func: "lib.F.func1"})
	if after := r.Describe(finding.Site{File: "lib@v1.1.0/l.go", Line: 9, Func: "lib.F.func2"}); before != after || before == "" {
		t.Errorf("%q became %q", before, after)
	}
}
