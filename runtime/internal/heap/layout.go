package heap

import (
	"reflect"
	"strings"
	"sync"
)

// A layout is what the heap needs to know of a Go type.
type layout struct {
	typ       reflect.Type
	name      string
	sliceName string
	size      int
	pointers  bool
	subtype   int // from //dbgheap:client, or -1

	plain  []extent // the bytes that may take a fill: no pointer, nor a length beside one
	stable []extent // the bytes that must not change while an object rests

	images sync.Map // *pattern to []byte
}

type extent struct{ from, to int }

var (
	layouts     sync.Map // reflect.Type to *layout
	clientTypes sync.Map // "import/path.Type" to uint16
)

// RegisterClientType makes New and NewSlice of the named type give Client blocks.
func RegisterClientType(pkgPath, name string, subtype uint16) {
	clientTypes.Store(pkgPath+"."+name, subtype)
	mu.Lock()
	defer mu.Unlock()
	if old, ok := subtypeNames[subtype]; !ok {
		subtypeNames[subtype] = name
	} else if old != name {
		subtypeNames[subtype] = "" // shared by several types; reports name each anyway
	}
}

func layoutOf(t reflect.Type) *layout {
	if l, ok := layouts.Load(t); ok {
		return l.(*layout)
	}
	l := &layout{typ: t, name: t.String(), sliceName: "[]" + t.String(), size: int(t.Size()), subtype: -1}
	name, _, _ := strings.Cut(t.Name(), "[")
	if subtype, ok := clientTypes.Load(t.PkgPath() + "." + name); ok {
		l.subtype = int(subtype.(uint16))
	}
	l.scan(t, 0, true)
	layouts.Store(t, l)
	return l
}

func (l *layout) scan(t reflect.Type, offset int, stable bool) {
	size := int(t.Size())
	// Other goroutines may rightly use a resting object's locks and counters.
	stable = stable && t.PkgPath() != "sync" && t.PkgPath() != "sync/atomic"
	switch kind := t.Kind(); {
	case size == 0:
		return
	case kind == reflect.Struct:
		for i := range t.NumField() {
			l.scan(t.Field(i).Type, offset+int(t.Field(i).Offset), stable)
		}
		return
	case kind == reflect.Array && t.Elem().Kind() > reflect.Complex128:
		for i := range t.Len() {
			l.scan(t.Elem(), offset+i*int(t.Elem().Size()), stable)
		}
		return
	case kind <= reflect.Array:
		l.plain = extend(l.plain, offset, size)
	default:
		l.pointers = true
	}
	if stable {
		l.stable = extend(l.stable, offset, size)
	}
}

func extend(list []extent, offset, size int) []extent {
	if n := len(list); n > 0 && list[n-1].to == offset {
		list[n-1].to += size
		return list
	}
	return append(list, extent{offset, offset + size})
}

// paint fills the plain bytes of the zeroed values in mem, and returns what one
// value then looks like.
func (l *layout) paint(mem []byte, p *pattern) (image []byte) {
	for ; len(mem) > 0; mem = mem[l.size:] {
		for _, e := range l.plain {
			fill(mem[e.from:e.to], p)
		}
	}
	if image, ok := l.images.Load(p); ok {
		return image.([]byte)
	}
	image = make([]byte, l.size)
	for _, e := range l.plain {
		fill(image[e.from:e.to], p)
	}
	l.images.Store(p, image)
	return image
}
