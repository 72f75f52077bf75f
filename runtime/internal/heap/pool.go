package heap

import (
	"sync"

	"github.com/dbgheap/dbgheap/runtime/internal/gort"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

// An object that is Put never reaches the real pool. It rests here, poisoned,
// until a checked Get wakes it or it is dropped, as a sync.Pool may do at any
// time. So a Get that was not rewritten never sees poison.

// poolDepth is how many later Puts an object waits for before it is handed out.
const poolDepth = 8

var (
	pools      = &allocator{name: "sync.Pool"}
	holders    = map[*sync.Pool]*holder{}
	lastHolder = new(holder)
)

func holderOf(p *sync.Pool) *holder {
	if lastHolder.pool != p {
		h := holders[p]
		if h == nil {
			return nil
		}
		lastHolder = h
	}
	return lastHolder
}

// dropHolder lets go of a pool that has nothing resting, so that it can be collected.
func dropHolder(h *holder) {
	delete(holders, h.pool)
	h.pool, lastHolder = nil, h
}

// PoolGet is p.Get.
func PoolGet(s site.Site, p *sync.Pool, leaks bool) any {
	spec := Spec{Name: pools.name}
	if !leaks {
		spec.Options = NoLeak
	}
	t := ticketFor(s, &spec)
	if attention.Load() {
		countCall()
		annotate(&t)
	}
	canMake := p.New != nil

	mu.Lock()
	stamp(&t, true)
	var v any
	var o *outside
	if h := holderOf(p); h != nil && (h.n > poolDepth || h.weight > settings.Quarantine/2 || !canMake) {
		o, v = h.oldest, h.oldest.value
		o.wake()
	} else {
		unlock()
		v = p.Get()
		mu.Lock()
		stamp(&t, true)
	}
	if r := AnyRef(v); r.ptr != nil {
		if o == nil {
			o = pools.match(&r)
		}
		if o = pools.issue(o, &t, &r, spec.Options); leaks {
			o.source = p
		}
	}
	unlock()
	return v
}

// PoolPut is p.Put.
func PoolPut(s site.Site, p *sync.Pool, v any) {
	r := AnyRef(v)
	if r.ptr == nil || p == nil {
		p.Put(v)
		return
	}
	at := site.Intern(s)
	if attention.Load() {
		countCall()
	}

	mu.Lock()
	o := pools.match(&r)
	if o != nil && o.live() {
		o.keys[0].strong = o.keys[0].pointer() // a weak pointer is slow to read
	}
	switch {
	case o != nil && !o.live():
		b := o.block()
		doubleFree(&b, at)
		unlock()
		return
	case o != nil && (!o.noLeak || o.certainly(&r)):
		o.giveBack()
	default:
		if o != nil {
			o.forget()
		}
		pools.excuseGrowth(&r, p)
		o = newOutside()
		o.allocator, o.noLeak = pools, true
		o.origin = site.Intern(site.Site{}).From(pools.name).ID
		o.bits = site.Ignore | uint32(familyMarked)<<familyShift | currentOwner().id<<ownerShift
	}
	o.freed = at.ID
	known := o.keys[1].addr
	o.setKeys(&r)
	if k := &o.keys[1]; k.extent > 0 && k.addr != known {
		// The buffer was swapped. One that append grew is a whole Go object, and
		// all its own; a part of some other object may be only on loan.
		if o.owned = cap(r.buffer); o.owned >= 16 && gort.HeapObject(k.strong) != k.addr {
			o.owned = 0
		}
	}
	var buffer []byte
	if o.dataKey().onGoHeap && o.owned > 0 && r.buffer != nil {
		buffer = r.buffer[:min(max(o.owned, len(r.buffer)), cap(r.buffer))]
	} else {
		o.dropKey(1)
		o.size = r.size
	}

	h := holderOf(p)
	if h == nil {
		if h = lastHolder; h.pool != nil {
			h = new(holder)
		}
		h.pool, holders[p], lastHolder = p, h, h
	}
	o.value = v
	h.hold(o, &r, buffer)
	unlock()
}

// DropPooled lets go of all that rests in pools, as two collections would.
func DropPooled() {
	mu.Lock()
	for _, h := range holders {
		for h.oldest != nil {
			h.oldest.expire()
		}
	}
	unlockQuietly()
}
