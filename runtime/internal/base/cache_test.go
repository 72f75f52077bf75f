package base

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSlotsFreedElsewhereDoNotPileUp(t *testing.T) {
	h, producer, consumer := New[Heap](), New[Cache](), New[Cache]()
	seen := map[Slot]bool{}
	for range 100_000 {
		slot := producer.Alloc(h, 80)
		seen[slot] = true
		consumer.Free(h, slot)
	}
	if len(seen) > 3*cacheSlots {
		t.Errorf("one block at a time went through %d slots", len(seen))
	}
}

func TestCacheGivesEachSlotOnce(t *testing.T) {
	h, cache, random := New[Heap](), New[Cache](), rand.New(rand.NewPCG(5, 6))
	var live []Slot
	for range 20_000 {
		if n := len(live); n > 0 && random.IntN(2) == 0 {
			i := random.IntN(n)
			cache.Free(h, live[i])
			live = slices.Delete(live, i, i+1)
			continue
		}
		size := uintptr(1 << random.IntN(20))
		slot := cache.Take(size)
		if slot.Span == nil {
			slot = cache.Alloc(h, size)
		}
		if slot.Span.SlotSize < size || slices.Contains(live, slot) {
			t.Fatalf("%+v for %d bytes", slot, size)
		}
		live = append(live, slot)
	}
}
