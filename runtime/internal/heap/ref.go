package heap

import (
	"bytes"
	"reflect"
	"unsafe"
)

// A Ref is a block of a marked allocator or pool, whatever Go type it came in.
// The zero Ref is one that cannot be tracked: nil, or of no size.
type Ref struct {
	addr uintptr
	ptr  unsafe.Pointer // nil for an integer handle
	size int            // of the memory at ptr
	elem *layout        // nil for plain bytes
	raw  bool           // an untyped pointer: the memory may hold anything

	// buffer is the slice itself, or the one behind a *[]byte or *bytes.Buffer.
	buffer   []byte
	indirect bool
}

var (
	sliceLayout  = layoutOf(reflect.TypeFor[[]byte]())
	bufferLayout = layoutOf(reflect.TypeFor[bytes.Buffer]())
)

// BytesRef refers to a byte slice.
func BytesRef(b []byte) Ref {
	if cap(b) == 0 {
		return Ref{}
	}
	p := unsafe.Pointer(unsafe.SliceData(b))
	return Ref{addr: uintptr(p), ptr: p, size: sizeOf(b), buffer: b}
}

// sizeOf goes by length where there is one: the capacity of a slice that was cut
// from a larger one runs over its neighbours.
func sizeOf(b []byte) int {
	if len(b) > 0 {
		return len(b)
	}
	return cap(b)
}

// RawRef refers to the memory at a pointer of any type, whose size comes later.
func RawRef(pointer any) Ref { return addressRef(reflect.ValueOf(pointer).UnsafePointer()) }

func addressRef(p unsafe.Pointer) Ref { return Ref{addr: uintptr(p), ptr: p, raw: true} }

// AnyRef refers to a slice, a pointer, a map, a channel or an integer handle.
func AnyRef(v any) Ref {
	switch v := v.(type) {
	case []byte:
		return BytesRef(v)
	case *[]byte:
		if v != nil {
			return indirectRef(unsafe.Pointer(v), sliceLayout, *v)
		}
	case *bytes.Buffer:
		if v != nil {
			whole := *v
			whole.Reset()
			return indirectRef(unsafe.Pointer(v), bufferLayout, whole.Bytes())
		}
	}
	return valueRef(reflect.ValueOf(v))
}

// FieldRef refers to what the named field of a struct holds.
func FieldRef(v any, field string) Ref {
	return valueRef(reflect.Indirect(reflect.ValueOf(v)).FieldByName(field))
}

func indirectRef(p unsafe.Pointer, l *layout, buffer []byte) Ref {
	return Ref{addr: uintptr(p), ptr: p, size: l.size, elem: l, buffer: buffer, indirect: true}
}

func valueRef(v reflect.Value) Ref {
	switch v.Kind() {
	case reflect.Interface:
		return valueRef(v.Elem())
	case reflect.UnsafePointer, reflect.Map, reflect.Chan:
		return addressRef(v.UnsafePointer())
	case reflect.Uintptr:
		return Ref{addr: uintptr(v.Uint()), raw: true}
	case reflect.Slice:
		if v.Type().Elem().Kind() == reflect.Uint8 {
			return BytesRef(v.Bytes())
		}
		n := v.Len()
		if n == 0 {
			n = v.Cap()
		}
		return typedRef(v.UnsafePointer(), v.Type().Elem(), n)
	case reflect.Pointer:
		return pointerRef(v.UnsafePointer(), v.Type().Elem())
	}
	return Ref{}
}

func pointerRef(p unsafe.Pointer, t reflect.Type) Ref {
	switch kind := t.Kind(); {
	case p == nil:
		return Ref{}
	case kind == reflect.Uint8 || kind == reflect.Int8:
		return addressRef(p)
	case kind == reflect.Array && t.Elem().Kind() == reflect.Uint8:
		return BytesRef(unsafe.Slice((*byte)(p), t.Len()))
	case kind == reflect.Slice && t.Elem().Kind() == reflect.Uint8:
		return indirectRef(p, sliceLayout, *(*[]byte)(p))
	}
	return typedRef(p, t, 1)
}

func typedRef(p unsafe.Pointer, t reflect.Type, n int) Ref {
	if n == 0 || t.Size() == 0 {
		return Ref{}
	}
	return Ref{addr: uintptr(p), ptr: p, size: n * int(t.Size()), elem: layoutOf(t)}
}

func (r *Ref) bufferPointer() unsafe.Pointer {
	if !r.indirect || cap(r.buffer) == 0 {
		return nil
	}
	return unsafe.Pointer(unsafe.SliceData(r.buffer))
}

func (r *Ref) emptySlice() bool { return !r.indirect && r.buffer != nil && len(r.buffer) == 0 }
