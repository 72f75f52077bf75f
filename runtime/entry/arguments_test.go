package entry

import (
	"slices"
	"testing"
)

var values [len(Arguments{}.first) + 2]int // not on a stack, which may move

func TestArgumentsKeepEveryPointerUntilStressed(t *testing.T) {
	var a Arguments
	var want []uintptr
	for i := range values[1:] {
		want = append(want, uintptr(Pointer(Noted(&a, &values[i]))))
	}
	NotedSlice(&a, []int(nil))
	want = append(want, uintptr(Pointer(&NotedSlice(&a, values[len(values)-1:])[0])))
	if got := slices.Concat(a.first[:a.n], a.rest); !slices.Equal(got, want) {
		t.Errorf("noted %v, want %v", got, want)
	}
	if last := Stressed(At("a.go", 1), &a, 7); last != 7 || a.first != [len(a.first)]uintptr{} || a.n+len(a.rest) > 0 {
		t.Errorf("got %d, and left %+v", last, a)
	}
}
