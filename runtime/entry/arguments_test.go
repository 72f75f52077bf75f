package entry

import (
	"slices"
	"testing"
)

func TestArgumentsKeepEveryPointerUntilStressed(t *testing.T) {
	var a Arguments
	values := make([]int, len(a.first)+2)
	var want []Pointer
	for i := range values[1:] {
		want = append(want, Pointer(Noted(&a, &values[i])))
	}
	NotedSlice(&a, []int(nil))
	want = append(want, Pointer(&NotedSlice(&a, values[len(values)-1:])[0]))
	if got := slices.Concat(a.first[:a.n], a.rest); !slices.Equal(got, want) {
		t.Errorf("noted %v, want %v", got, want)
	}
	if last := Stressed(At("a.go", 1), &a, 7); last != 7 || a.first != [len(a.first)]Pointer{} || a.n+len(a.rest) > 0 {
		t.Errorf("got %d, and left %+v", last, a)
	}
}
