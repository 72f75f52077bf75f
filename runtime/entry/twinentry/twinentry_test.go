package twinentry

import (
	"reflect"
	"testing"
	"testing/fstest"

	"github.com/dbgheap/dbgheap/runtime/entry"
	"github.com/dbgheap/dbgheap/runtime/stale"
)

func TestWithNotes(t *testing.T) {
	file := func(n stale.Note) *fstest.MapFile {
		return &fstest.MapFile{Data: []byte(stale.Header + "\n" + n.Comment() + "\n")}
	}
	got := WithNotes(fstest.MapFS{
		"a.dbg.go":      file(stale.Note{File: "a.go", Ranges: []stale.Range{{From: 3, To: 5, Func: "m.F", Helper: true, Client: 2}}}),
		"b.dbg_test.go": file(stale.Note{File: "b_test.go", Ranges: []stale.Range{{From: 7, To: 7, Ignore: true}}, ClientTypes: map[string]uint16{"T": 4}}),
	}, entry.Package{Dir: "db"})
	want := entry.Package{Dir: "db", ClientTypes: map[string]uint16{"T": 4}, Ranges: []entry.Range{
		{File: "db/a.go", From: 3, To: 5, Func: "m.F", Helper: true, Client: 2},
		{File: "db/b_test.go", From: 7, To: 7, Ignore: true},
	}}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
