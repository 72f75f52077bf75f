package base

import "slices"

const (
	cacheSlots = 512
	cacheBytes = 64 << 10 // of one class, unless that is fewer than two slots
)

// A Cache holds a few free slots of each class for one user at a time. It trades
// with its Heap half a cacheful at once, so slots that are freed on another
// processor than their own neither cost a lock each nor pile up.
type Cache struct {
	classes [numClasses]cached // that of largeClass never has room
}

type cached struct {
	n, limit int // limit is 0 until the first use
	slots    [cacheSlots]Slot
}

func cacheLimit(slotSize uintptr) int { return int(min(max(cacheBytes/slotSize, 2), cacheSlots)) }

// Take is the part of Alloc that the compiler can inline. It returns the zero Slot
// unless the size, which is above 0, is small and a slot is at hand.
func (c *Cache) Take(size uintptr) Slot {
	if index := (size - 1) / Align; index < smallSlot/Align { // as classOf has it
		if have := &c.classes[index]; have.n > 0 {
			return have.pop()
		}
	}
	return Slot{}
}

// Alloc is h.Alloc.
func (c *Cache) Alloc(h *Heap, size uintptr) Slot {
	index, slotSize := classOf(size)
	if index == largeClass {
		return h.Alloc(size)
	}
	have := &c.classes[index]
	if have.n == 0 && !have.refill(h, index, slotSize) {
		return Slot{}
	}
	return have.pop()
}

func (c *cached) pop() Slot {
	c.n--
	return c.slots[uint(c.n)%cacheSlots]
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

// Keep is the part of Free that the compiler can inline. It reports false if there is no room.
func (c *Cache) Keep(slot Slot) bool {
	have := &c.classes[slot.Span.class]
	if have.n == have.limit {
		return false
	}
	have.slots[uint(have.n)%cacheSlots] = slot
	have.n++
	return true
}

// Free is h.Free for a slot that is in use.
func (c *Cache) Free(h *Heap, slot Slot) {
	if index := slot.Span.class; index == largeClass {
		h.Free(slot)
	} else if !c.Keep(slot) {
		c.classes[index].spill(&h.classes[index], slot.Span.SlotSize)
		c.Keep(slot)
	}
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
