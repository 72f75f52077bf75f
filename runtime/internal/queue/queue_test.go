package queue

import (
	"math/rand/v2"
	"slices"
	"testing"
)

type element struct {
	n    int
	link Link[element]
}

func TestListsAgreeWithSlices(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var lists [2]List[element]
	var want [2][]*element
	elements := make([]element, 20)
	for range 2000 {
		e, to := &elements[random.IntN(len(elements))], random.IntN(3)
		e.link.Value, e.n = e, to
		for i := range want {
			want[i] = slices.DeleteFunc(want[i], func(other *element) bool { return other == e })
		}
		if to == len(lists) {
			e.link.Remove()
		} else {
			lists[to].Push(&e.link)
			want[to] = slices.Insert(want[to], 0, e)
		}
		for i := range lists {
			l := &lists[i]
			if !slices.Equal(slices.Collect(l.Backward), want[i]) || l.Len() != len(want[i]) || e.link.In(l) != (to == i) {
				t.Fatalf("list %d has gone wrong", i)
			}
			if n := len(want[i]); n > 0 && (l.Newest() != want[i][0] || l.Oldest() != want[i][n-1]) {
				t.Fatalf("list %d has the wrong ends", i)
			}
		}
	}
}
