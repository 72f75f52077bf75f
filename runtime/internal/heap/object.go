package heap

import (
	"reflect"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

// A type with no pointers goes in a slab like any bytes. One with pointers has
// to be where the collector can see it, so it gets its guards on the Go heap.

// New returns a zeroed, guarded T.
func New[T any](s site.Site) *T {
	l := layoutOf(reflect.TypeFor[T]())
	origin, r := l.request(s, l.name, 1)
	if !l.pointers {
		return (*T)(MustHave(alloc(origin, &r), r.Size))
	}
	box := new(struct {
		front [2 * guardSize]byte
		value T
		rear  [guardSize]byte
	})
	fill(box.front[:], &guardBytes)
	fill(box.rear[:], &guardBytes)
	l.enroll(origin, &r, unsafe.Pointer(&box.value), box.front[:], box.rear[:], guardBytes[:])
	return &box.value
}

// NewSlice returns n zeroed, guarded values of T.
func NewSlice[T any](s site.Site, n int) []T {
	l := layoutOf(reflect.TypeFor[T]())
	if n < 0 || l.size > 0 && n > maxSize/l.size {
		panic("dbgheap: NewSlice: len out of range")
	}
	origin, r := l.request(s, l.sliceName, n)
	if !l.pointers {
		return unsafe.Slice((*T)(MustHave(alloc(origin, &r), r.Size)), n)
	}
	// No type has n values between byte arrays, so spare values are the guards.
	spares := (guardSize + l.size - 1) / l.size
	all := make([]T, n+2*spares)
	front := unsafe.Slice((*byte)(unsafe.Pointer(&all[0])), spares*l.size)
	rear := unsafe.Slice((*byte)(unsafe.Pointer(&all[spares+n])), spares*l.size)
	l.paint(front, &guardBytes)
	l.enroll(origin, &r, unsafe.Pointer(&all[spares]), front, rear, l.paint(rear, &guardBytes))
	return unsafe.Slice(&all[spares], n)
}

// MustHave returns p, or panics if the allocation that gave it failed.
func MustHave(p unsafe.Pointer, size int) unsafe.Pointer {
	if p == nil {
		panic("dbgheap: out of memory: " + finding.Count(size, "byte") +
			" for a call that cannot fail were refused by the system, by DBGHEAP's limit or by the allocation hook")
	}
	return p
}

func (l *layout) request(s site.Site, name string, n int) (*site.Origin, Request) {
	if l.subtype >= 0 && !site.IsExplicit(s) {
		s = s.Client(uint16(l.subtype))
	}
	return site.Intern(s).With(site.Detail{GoType: name}), Request{Size: n * l.size, Family: FamilyNew, Zero: true, Infallible: true}
}

func (l *layout) enroll(origin *site.Origin, r *Request, p unsafe.Pointer, front, rear, want []byte) {
	t := ticket{origin: origin}
	if !admit(&t, r, nil) {
		unlock()
		MustHave(nil, r.Size)
	}
	o := newOutside()
	o.size, o.layout = r.Size, l
	o.setKey(0, p, uintptr(p), uintptr(r.Size), true)
	o.watches = append(o.watches, watch{finding.Underrun, front, want, -len(front)}, watch{finding.Overrun, rear, want, r.Size})
	kept.push(o)
	b := o.block()
	enroll(&b, &t, FamilyNew)
	unlock()
}

func (o *outside) poisonObject() {
	b, l := o.block(), o.layout
	reflect.SliceAt(l.typ, b.data, o.size/l.size).Clear() // typed, for the write barrier
	o.watches = append(o.watches[:0], watch{finding.WriteAfterFree, b.bytes(), l.paint(b.bytes(), &freedBytes), 0})
}
