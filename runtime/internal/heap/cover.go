package heap

// When one allocator is built on another, its block covers the inner block that
// holds it: the inner one leaves the books until nothing covers it any more.
type cover struct {
	inner                block
	prevCover, nextCover *outside
}

// covers maps the request number of an inner block to the first that covers it.
var covers = map[int64]*outside{}

// coverInner finds the outermost block that o lies in, if any, and covers it.
func (o *outside) coverInner() {
	if o.handle {
		return
	}
	var inner block
	addr := o.keys[0].addr
	if !find(&inner, addr) || !inner.live() {
		inner = block{}
	}
	for k := range outsiders.holding(addr) {
		e := k.of
		if e != o && e.allocator != nil && !e.handle && e.live() && k.certain() && (inner.record == nil || e.request > inner.request) {
			inner = e.block()
		}
	}
	if inner.record == nil {
		return
	}
	if inner.ext != nil {
		inner.data = nil // or it would keep the memory alive
	}
	if !inner.is(covered) {
		withdraw(&inner)
		inner.bits |= covered
		if inner.request == books.Request {
			books.Total -= int64(inner.size)
		}
	}
	if o.noLeak {
		inner.bits |= settled
	}
	o.inner, o.nextCover = inner, covers[inner.request]
	if o.nextCover != nil {
		o.nextCover.prevCover = o
	}
	covers[inner.request] = o
}

func (o *outside) uncover() {
	inner := &o.inner
	if inner.record == nil {
		return
	}
	if o.nextCover != nil {
		o.nextCover.prevCover = o.prevCover
	}
	switch {
	case o.prevCover != nil:
		o.prevCover.nextCover = o.nextCover
	case o.nextCover != nil:
		covers[inner.request] = o.nextCover
	default:
		delete(covers, inner.request)
		inner.bits &^= covered
		enter(inner)
	}
	o.cover = cover{}
}

// dropCovers forgets the blocks that lie in b, which is going away: freeing an
// arena frees all that was cut from it.
func dropCovers(b *block) {
	for b.is(covered) && covers[b.request] != nil {
		covers[b.request].forget()
	}
}
