// Package gotype says what the heap needs to know of a Go type: where its
// pointers are, and which of its bytes may be filled or watched.
package gotype

import (
	"reflect"
	"strings"
	"sync"

	"github.com/dbgheap/dbgheap/runtime/internal/poison"
)

// A Layout describes one type. It does not change once Of has returned it.
type Layout struct {
	Type      reflect.Type
	Name      string
	SliceName string
	Size      int
	Pointers  bool
	Subtype   int // from //dbgheap:client, or -1

	plain  []poison.Extent // the bytes that may take a fill: no pointer, nor a length beside one
	stable []poison.Extent // the bytes that must not change while a value rests

	images sync.Map // *poison.Pattern to []byte
}

var (
	layouts     sync.Map // reflect.Type to *Layout
	clientTypes sync.Map // "import/path.Type" to uint16
)

// SetSubtype gives a client subtype to the named type. It must come before Of.
func SetSubtype(pkgPath, name string, subtype uint16) { clientTypes.Store(pkgPath+"."+name, subtype) }

// Of returns the layout of t.
func Of(t reflect.Type) *Layout {
	if l, ok := layouts.Load(t); ok {
		return l.(*Layout)
	}
	l := &Layout{Type: t, Name: t.String(), SliceName: "[]" + t.String(), Size: int(t.Size()), Subtype: -1}
	name, _, _ := strings.Cut(t.Name(), "[")
	if subtype, ok := clientTypes.Load(t.PkgPath() + "." + name); ok {
		l.Subtype = int(subtype.(uint16))
	}
	l.scan(t, 0, true)
	layouts.Store(t, l)
	return l
}

func (l *Layout) scan(t reflect.Type, offset int, stable bool) {
	size := int(t.Size())
	// Other goroutines may rightly use a resting value's locks and counters.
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
		l.Pointers = true
	}
	if stable {
		l.stable = extend(l.stable, offset, size)
	}
}

func extend(list []poison.Extent, offset, size int) []poison.Extent {
	if n := len(list); n > 0 && list[n-1].To == offset {
		list[n-1].To += size
		return list
	}
	return append(list, poison.Extent{From: offset, To: offset + size})
}

// Paint fills the plain bytes of the zeroed values in mem, and returns what one
// value then looks like.
func (l *Layout) Paint(mem []byte, p *poison.Pattern) (image []byte) {
	for ; len(mem) > 0; mem = mem[l.Size:] {
		l.paintOne(mem, p)
	}
	if image, ok := l.images.Load(p); ok {
		return image.([]byte)
	}
	image = make([]byte, l.Size)
	l.paintOne(image, p)
	l.images.Store(p, image)
	return image
}

func (l *Layout) paintOne(value []byte, p *poison.Pattern) {
	for _, e := range l.plain {
		p.Fill(value[e.From:e.To])
	}
}

// MaxSnapshot is how many bytes are watched of values that cannot be poisoned.
const MaxSnapshot = 64 << 10

// maxPieces bounds the work for values whose stable bytes have gaps between them.
const maxPieces = 256

// Snapshot has seal watch the stable bytes of the values in mem.
func (l *Layout) Snapshot(seal *poison.Seal, mem []byte, note string) {
	mem = mem[:min(len(mem), MaxSnapshot)]
	if len(l.stable) == 1 && l.stable[0] == (poison.Extent{To: l.Size}) {
		seal.Snapshot(mem, 0, note)
		return
	}
	pieces := 0
	for value := 0; value < len(mem); value += l.Size {
		for _, e := range l.stable {
			from, to := value+e.From, min(value+e.To, len(mem))
			if pieces++; from >= to || pieces > maxPieces {
				return
			}
			seal.Snapshot(mem[from:to], from, note)
		}
	}
}
