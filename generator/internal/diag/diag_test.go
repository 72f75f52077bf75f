package diag

import (
	"go/token"
	"path/filepath"
	"testing"
)

func TestListIsSortedAndShort(t *testing.T) {
	name, err := filepath.Abs("a.go")
	if err != nil {
		t.Fatal(err)
	}
	var l List
	if l.Err() != nil {
		t.Error("an empty list is an error")
	}
	for _, line := range []int{10, 9, 10} {
		l.Add(token.Position{Filename: name, Line: line, Column: 1}, "bad")
	}
	l.Add(token.Position{}, "no %s", "place")
	if got, want := l.Err().Error(), "dbgheapgen: no place\na.go:9:1: bad\na.go:10:1: bad"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
