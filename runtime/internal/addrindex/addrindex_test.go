package addrindex

import (
	"math/rand/v2"
	"slices"
	"testing"
)

type entry struct {
	Range[entry]
	from, to uintptr
}

func TestIndexAgreesWithASearchOfAll(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	var x Index[entry]
	entries := make([]entry, 400)
	for range 3000 {
		e := &entries[random.IntN(len(entries))]
		if e.Value = e; random.IntN(4) == 0 {
			x.Remove(&e.Range)
			e.from, e.to = 0, 0
		} else {
			size := uintptr(random.IntN(1 << random.IntN(16)))
			e.from = uintptr(1 + random.IntN(1<<16))
			e.to = e.from + max(size, 1)
			x.Set(&e.Range, e.from, size)
			if !slices.Contains(slices.Collect(x.Starting(e.from)), e) {
				t.Fatalf("no range starts at %d", e.from)
			}
		}
		addr := uintptr(random.IntN(1 << 17))
		found := slices.Collect(x.Holding(addr))
		for i := range entries {
			if e := &entries[i]; slices.Contains(found, e) != (e.from <= addr && addr < e.to) {
				t.Fatalf("%d and the range %d to %d", addr, e.from, e.to)
			}
		}
	}
}
