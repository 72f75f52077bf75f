package testm

import (
	"slices"
	"testing"
)

func TestThisVersionOfGoShowsItsTests(t *testing.T) {
	m := new(testing.M)
	var ran []string
	*list[testing.InternalTest](m, "tests") = []testing.InternalTest{{F: func(*testing.T) { ran = append(ran, "test") }}}
	AddLast(m, "last", func() { ran = append(ran, "example") })
	ok := Wrap(m, true, func(testing.TB) { ran = append(ran, "before") }, func(name string, run func()) {
		ran = append(ran, name)
		run()
	})
	(*list[testing.InternalTest](m, "tests"))[0].F(t)
	(*list[testing.InternalExample](m, "examples"))[0].F()
	if !ok || !slices.Equal(ran, []string{"before", "test", "last", "example"}) {
		t.Error(ok, ran)
	}
}
