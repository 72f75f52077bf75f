package base

import "slices"

const (
	cacheSlots = 64
	cacheBytes = 64 << 10 // of one class, unless that is fewer than two slots
)

// A Cache holds a few free slots of each class for one user at a time. It trades
// with its Heap half a cacheful at once, so slots that are freed on another
// processor than their own neither cost a lock each nor pile up.
type Cache struct {
	classes [largeClass]cached
}

type cached struct {
	n, limit int // limit is 0 until the first use
	slots    [cacheSlots]Slot
}

func cacheLimit(slotSize uintptr) int { return int(min(max(cacheBytes/slotSize, 2), cacheSlots)) }

// Alloc is h.Alloc for a size above 0.
func (c *Cache) Alloc(h *Heap, size uintptr) Slot {
	index := int((size - 1) / Align) // as classOf has it, for the usual sizes
	if size > smallSlot || c.classes[index].n == 0 {
		var slotSize uintptr
		if index, slotSize = classOf(size); index == largeClass {
			return h.Alloc(size)
		}
		if have := &c.classes[index]; have.n == 0 && !have.refill(h, index, slotSize) {
			return Slot{}
		}
	}
	have := &c.classes[index]
	have.n--
	return have.slots[uint(have.n)%cacheSlots]
}

func (c *cached) refill(h *Heap, index int, slotSize uintptr) bool {
	c.limit = cacheLimit(slotSize)
	lock := &h.classes[index].lock
	lock.Lock()
	for ; c.n < c.limit/2; c.n++ {
		if c.slots[c.n] = h.take(index, slotSize); c.slots[c.n].Span == nil {
			break
		}
	}
	lock.Unlock()
	slices.Reverse(c.slots[:c.n]) // so that addresses go up
	return c.n > 0
}

// Free is h.Free for a slot that is in use.
func (c *Cache) Free(h *Heap, slot Slot) {
	index := slot.Span.class
	if index == largeClass {
		h.Free(slot)
		return
	}
	have := &c.classes[index]
	if have.n == have.limit {
		have.spill(&h.classes[index], slot.Span.SlotSize)
	}
	have.slots[uint(have.n)%cacheSlots] = slot
	have.n++
}

// spill gives the older half back.
func (c *cached) spill(to *class, slotSize uintptr) {
	c.limit = cacheLimit(slotSize)
	half := c.n / 2
	to.lock.Lock()
	for _, slot := range c.slots[:half] {
		to.put(slot)
	}
	to.lock.Unlock()
	c.n = copy(c.slots[:], c.slots[half:c.n])
}
