package ref

import (
	"bytes"
	"testing"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/poison"
)

type text []byte

func TestAny(t *testing.T) {
	const header = int(unsafe.Sizeof([]byte{}))
	partlyRead := bytes.NewBuffer(make([]byte, 10, 32))
	partlyRead.Next(4)
	type shape struct {
		size, length, capacity int // the last two are the buffer's, in bytes
		raw, value, elem       bool
	}
	tests := map[string]struct {
		v    any
		want shape
	}{
		"bytes":           {make([]byte, 3, 8), shape{size: 3, length: 3, capacity: 8}},
		"empty bytes":     {make([]byte, 0, 8), shape{size: 8, capacity: 8}},
		"named bytes":     {make(text, 3, 8), shape{size: 3, length: 3, capacity: 8}},
		"array":           {new([8]byte), shape{size: 8, length: 8, capacity: 8}},
		"numbers":         {make([]int32, 3, 8), shape{size: 12, length: 12, capacity: 32, elem: true}},
		"bytes pointer":   {new(make([]byte, 3, 8)), shape{size: header, length: 3, capacity: 8, value: true}},
		"numbers pointer": {new(make([]int32, 3, 8)), shape{size: header, length: 12, capacity: 32, value: true, elem: true}},
		"buffer":          {partlyRead, shape{size: int(unsafe.Sizeof(bytes.Buffer{})), length: 10, capacity: 32, value: true}},
		"struct":          {new(struct{ a, b int32 }), shape{size: 8, value: true}},
		"byte pointer":    {new(byte), shape{raw: true}},
		"map":             {map[int]int{}, shape{raw: true}},
		"handle":          {uintptr(7), shape{raw: true}},
	}
	for name, test := range tests {
		r := Any(test.v)
		if got := (shape{r.Size, len(r.Buffer), cap(r.Buffer), r.Raw, r.Value != nil, r.Elem != nil}); got != test.want || r.Addr == 0 {
			t.Errorf("%s: got %+v at %#x, want %+v", name, got, r.Addr, test.want)
		}
	}
}

func TestWhatCannotBeTracked(t *testing.T) {
	values := []any{nil, []byte{}, (*[]byte)(nil), (*bytes.Buffer)(nil), map[int]int(nil), new(struct{}), make([]struct{}, 3), -1, "text"}
	for _, v := range values {
		r := Any(v)
		var seal poison.Seal
		if r.Seal(&seal, 0); r.Addr != 0 || seal.Check() != nil {
			t.Errorf("%#v has the address %#x", v, r.Addr)
		}
	}
}

func TestField(t *testing.T) {
	v := &struct{ data []byte }{make([]byte, 5)}
	if r := Field(v, "data"); r.Ptr != unsafe.Pointer(&v.data[0]) || r.Size != 5 {
		t.Errorf("got %+v", r)
	}
	if Field(v, "other").Addr != 0 || Field(7, "data").Addr != 0 {
		t.Error("a field that is not there has an address")
	}
}

func TestFieldOfAnEmbeddedPointer(t *testing.T) {
	type inner struct{ data []byte }
	type outer struct{ *inner }
	if Field(outer{&inner{make([]byte, 5)}}, "data").Size != 5 || Field(outer{}, "data").Addr != 0 {
		t.Error("the field is not followed just when it is there")
	}
}

func TestSealPoisonsOnlyBytes(t *testing.T) {
	var seal poison.Seal
	b, numbers := []byte("abcd"), []int32{1, 2}
	r := Any(b)
	if r.Seal(&seal, 3); string(b) != "\xdd\xdd\xddd" {
		t.Errorf("sealed bytes read %q", b)
	}
	if seal.Lift(); string(b) != "abcd" {
		t.Errorf("the bytes came back as %q", b)
	}
	r = Any(numbers)
	if r.Seal(&seal, 8); numbers[1] != 2 || seal.Check() != nil {
		t.Errorf("sealed numbers read %v", numbers)
	}
	if numbers[1]++; seal.Check() == nil {
		t.Error("a changed number was not noticed")
	}
}

var onHeap []byte

func TestGrown(t *testing.T) {
	onHeap = append(make([]byte, 0, 128), "the old block, and more"...)
	r, old := Bytes(onHeap), []byte("the old one")
	g, ok := r.Grown()
	if likeness := g.Likeness(unsafe.Pointer(&old[0]), len(old)); !ok || g.Size != len(onHeap) || likeness != len("the old ") {
		t.Errorf("got %v, size %d, likeness %d", ok, g.Size, likeness)
	}
	for name, b := range map[string][]byte{"a tail": onHeap[4:], "fresh from make": make([]byte, 8), "nil": nil} {
		r := Bytes(b)
		if _, ok := r.Grown(); ok {
			t.Errorf("%s is taken for the work of append", name)
		}
	}
}
