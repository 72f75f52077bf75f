// Package ref turns the Go values that allocators and pools hand out into addresses and sizes.
package ref

import (
	"bytes"
	"reflect"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/gotype"
	"github.com/dbgheap/dbgheap/runtime/internal/poison"
)

// A Ref is a block, whatever Go type it came in. It has two parts, and may have both:
//
//   - a value that it points to, such as a struct, a slice header or a bytes.Buffer;
//   - a buffer: the elements of a slice, be that the block itself or behind the pointer.
//
// The zero Ref is one that cannot be tracked: nil, or of no size.
type Ref struct {
	Addr uintptr        // of the value, or if there is none of the buffer
	Ptr  unsafe.Pointer // the same; nil for an integer handle
	Size int            // of the memory at Ptr
	Raw  bool           // an untyped pointer or a handle: nothing is known of the memory

	Value  *gotype.Layout // nil if Ptr is the buffer, or is raw
	Buffer []byte         // as bytes, whatever the element type
	Elem   *gotype.Layout // of the buffer; nil for bytes

	isMap bool
}

var (
	headerLayout = gotype.Of(reflect.TypeFor[[]byte]())
	bufferLayout = gotype.Of(reflect.TypeFor[bytes.Buffer]())
)

// Bytes refers to a byte slice.
func Bytes(b []byte) Ref {
	if cap(b) == 0 {
		return Ref{}
	}
	p := unsafe.Pointer(unsafe.SliceData(b))
	return Ref{Addr: uintptr(p), Ptr: p, Size: SizeOf(b), Buffer: b}
}

// SizeOf goes by length where there is one: the capacity of a slice that was cut
// from a larger one runs over its neighbours.
func SizeOf(b []byte) int {
	if len(b) > 0 {
		return len(b)
	}
	return cap(b)
}

// Pointer refers to the memory at a pointer of any type, whose size comes later.
func Pointer(pointer any) Ref { return raw(reflect.ValueOf(pointer).UnsafePointer()) }

func raw(p unsafe.Pointer) Ref { return Ref{Addr: uintptr(p), Ptr: p, Raw: true} }

// Any refers to a slice, a pointer, a map, a channel or an integer handle.
func Any(v any) Ref {
	switch v := v.(type) {
	case []byte:
		return Bytes(v)
	case *[]byte:
		if v != nil {
			return value(unsafe.Pointer(v), headerLayout, *v)
		}
	case *bytes.Buffer:
		if v != nil {
			whole := *v
			whole.Reset()
			return value(unsafe.Pointer(v), bufferLayout, whole.Bytes()[:v.Cap()-v.Available()])
		}
	}
	return of(reflect.ValueOf(v))
}

// Field refers to what the named field of a struct holds.
func Field(v any, name string) Ref {
	s := reflect.Indirect(reflect.ValueOf(v))
	if s.Kind() != reflect.Struct {
		return Ref{}
	}
	field, ok := s.Type().FieldByName(name)
	if !ok {
		return Ref{}
	}
	held, err := s.FieldByIndexErr(field.Index)
	if err != nil { // it is behind an embedded pointer that is nil
		return Ref{}
	}
	return of(held)
}

func value(p unsafe.Pointer, l *gotype.Layout, buffer []byte) Ref {
	return Ref{Addr: uintptr(p), Ptr: p, Size: l.Size, Value: l, Buffer: buffer}
}

func of(v reflect.Value) Ref {
	switch kind := v.Kind(); {
	case kind == reflect.Interface:
		return of(v.Elem())
	case kind == reflect.UnsafePointer, kind == reflect.Map, kind == reflect.Chan:
		r := raw(v.UnsafePointer())
		r.isMap = kind == reflect.Map && !v.IsNil()
		return r
	case v.CanUint():
		return handle(v.Uint())
	case v.CanInt() && v.Int() > 0: // below that are the error codes
		return handle(uint64(v.Int()))
	case kind == reflect.Slice:
		return slice(v)
	case kind == reflect.Pointer && !v.IsNil():
		return pointer(v)
	}
	return Ref{}
}

// handle gives up on a number that no address can stand for.
func handle(n uint64) Ref {
	if uint64(uintptr(n)) != n {
		return Ref{}
	}
	return Ref{Addr: uintptr(n), Raw: true}
}

//go:nocheckptr
func slice(v reflect.Value) Ref {
	t := v.Type().Elem()
	size := int(t.Size())
	r := Bytes(unsafe.Slice((*byte)(v.UnsafePointer()), v.Cap()*size)[:v.Len()*size])
	if r.Ptr != nil && t.Kind() != reflect.Uint8 {
		r.Elem = gotype.Of(t)
	}
	return r
}

func pointer(v reflect.Value) Ref {
	p, t := v.UnsafePointer(), v.Type().Elem()
	switch kind := t.Kind(); {
	case t.Size() == 0:
		return Ref{}
	case kind == reflect.Uint8, kind == reflect.Int8:
		return raw(p)
	case kind == reflect.Array && t.Elem().Kind() == reflect.Uint8:
		return Bytes(unsafe.Slice((*byte)(p), t.Len()))
	case kind == reflect.Slice:
		elements := slice(v.Elem())
		r := value(p, headerLayout, elements.Buffer)
		r.Elem = elements.Elem
		return r
	}
	return value(p, gotype.Of(t), nil)
}

// BufferStart returns the buffer's first byte, or nil if there is none.
func (r *Ref) BufferStart() unsafe.Pointer {
	if cap(r.Buffer) == 0 {
		return nil
	}
	return unsafe.Pointer(unsafe.SliceData(r.Buffer))
}

// Indirect reports whether r is a value with a buffer behind it.
func (r *Ref) Indirect() bool { return r.Value != nil && cap(r.Buffer) > 0 }

// EmptySlice reports whether r is itself a slice, of no length.
func (r *Ref) EmptySlice() bool { return r.Value == nil && r.Buffer != nil && len(r.Buffer) == 0 }

const (
	headerNote = "it is the slice's header that changed (its address, length or capacity), and not its elements"
	mapNote    = "it is the map's number of entries that changed"
)

// mapCountSize is the size of a map's count of entries. The count comes first, where
// len reads it, and is what the race detector takes every use of the map to touch.
const mapCountSize = 8

// Seal watches r's value, and the first n bytes of its buffer. Plain bytes are poisoned,
// but for the blank end of a large buffer; all else is compared with a snapshot.
func (r *Ref) Seal(seal *poison.Seal, n int) {
	if r.isMap {
		seal.Start(nil, mapCountSize)
		seal.Snapshot(unsafe.Slice((*byte)(r.Ptr), mapCountSize), 0, mapNote)
		return
	}
	var object, elements []byte
	buffer := r.Buffer[:n]
	if r.Elem != nil {
		buffer, elements = nil, buffer
	}
	if r.Value != nil {
		object = unsafe.Slice((*byte)(r.Ptr), r.Size)
	}
	used, blank := poison.CutBlank(buffer)
	seal.Start(used, min(len(object), gotype.MaxSnapshot)+min(len(elements), gotype.MaxSnapshot))
	seal.WatchBlank(blank, len(used))
	if len(elements) > 0 {
		r.Elem.Snapshot(seal, elements, "")
	}
	switch r.Value {
	case nil:
	case headerLayout, bufferLayout:
		seal.Snapshot(object, 0, headerNote)
	default:
		r.Value.Snapshot(seal, object, "")
	}
}
