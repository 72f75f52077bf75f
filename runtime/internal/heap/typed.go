package heap

import (
	"reflect"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/gotype"
	"github.com/dbgheap/dbgheap/runtime/internal/guarded"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/object"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

// AllocBytes is Alloc for package dbgheap's byte slices.
func (h *Heap) AllocBytes(s site.Site, size, align int, zero bool) []byte {
	return bytesAt(h.Alloc(s, ledger.Request{Size: base.CheckSize(size), Align: align, Zero: zero}), size)
}

// ReallocBytes is Realloc for package dbgheap's byte slices.
func (h *Heap) ReallocBytes(s site.Site, b []byte, size, align int) []byte {
	p, _ := h.Realloc(s, base.Start(b), ledger.Request{Size: base.CheckSize(size), Align: align})
	return bytesAt(p, size)
}

func bytesAt(p unsafe.Pointer, size int) []byte {
	if p == nil {
		return nil
	}
	return unsafe.Slice((*byte)(p), size)
}

// NewValue returns a zeroed, guarded T. A type with no pointers goes in a slab like any bytes.
func NewValue[T any](h *Heap, s site.Site) *T {
	if unrace.Enabled {
		defer unrace.Hide().Restore()
	}
	l := gotype.Of(reflect.TypeFor[T]())
	e, r := requestFor(s, l, l.Name, 1)
	if !l.Pointers {
		return (*T)(MustHave(h.alloc(&e, &r, nil), r.Size))
	}
	h.mustAdmit(&e, &r)
	return object.New[T](h.objects, &e, l)
}

// NewSlice returns n zeroed, guarded values of T.
func NewSlice[T any](h *Heap, s site.Site, n int) []T {
	if unrace.Enabled {
		defer unrace.Hide().Restore()
	}
	l := gotype.Of(reflect.TypeFor[T]())
	if n < 0 || l.Size > 0 && n > guarded.MaxSize/l.Size {
		panic("dbgheap: NewSlice: len out of range")
	}
	e, r := requestFor(s, l, l.SliceName, n)
	if !l.Pointers {
		return unsafe.Slice((*T)(MustHave(h.alloc(&e, &r, nil), r.Size)), n)
	}
	h.mustAdmit(&e, &r)
	return object.NewSlice[T](h.objects, &e, l, n)
}

func requestFor(s site.Site, l *gotype.Layout, name string, n int) (ledger.Entry, ledger.Request) {
	if l.Subtype >= 0 && !site.IsExplicit(s) {
		s = s.Client(uint16(l.Subtype))
	}
	e := ledger.NewEntry(site.Intern(s).With(site.Detail{GoType: name}), ledger.FamilyNew)
	return e, ledger.Request{Size: n * l.Size, Family: ledger.FamilyNew, Zero: true, Infallible: true}
}

func (h *Heap) mustAdmit(e *ledger.Entry, r *ledger.Request) {
	if h.busy() && !h.admit(e, r, nil) {
		outOfMemory(r.Size)
	}
}

// RegisterClientType makes New and NewSlice of the named type give Client blocks.
func (h *Heap) RegisterClientType(pkgPath, name string, subtype uint16) {
	gotype.SetSubtype(pkgPath, name, subtype)
	h.Ledger.SuggestSubtypeName(subtype, name)
}
