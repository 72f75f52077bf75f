package pool

import (
	"slices"
	"testing"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

func TestObjectIsNotReusedAfterARaceReport(t *testing.T) {
	if !unrace.Enabled {
		t.Skip("needs the race detector")
	}
	r, v := newRig(t, nil), new(record)
	r.put(v)
	if r.get() != v {
		t.Fatal("the object was not reused")
	}
	r.put(v)
	afterPut(func() { r.source.resting.Newest().races-- })
	if r.get() != nil {
		t.Error("the object was reused")
	}
}

// That the detector reports an access to this memory is for testdata/poolreuse.txtar to show.
func TestMemoryThatIsMarked(t *testing.T) {
	type encoder struct {
		out, input []byte
		scratch    *[]byte
	}
	newEncoder := func() any { return &encoder{make([]byte, 0, 100), make([]byte, 200), new(make([]byte, 300))} }
	const header, whole = int(unsafe.Sizeof([]byte{})), int(unsafe.Sizeof(encoder{}))
	tests := map[string]struct {
		newObject func() any
		owned     string
		sizes     []int
	}{
		"slice":          {kinds["numbers"], "", []int{64}},
		"behind header":  {kinds["bytes pointer"], "", []int{64, header}},
		"map":            {kinds["map"], "", []int{8}},
		"struct":         {newEncoder, "", []int{whole}},
		"owned field":    {newEncoder, "out", []int{whole, 100}},
		"no such slices": {newEncoder, "scratch,gone", []int{whole}},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, test.newObject)
			r.put(r.get())
			var sizes []int
			afterPut(func() {
				for _, b := range r.source.resting.Newest().memory(test.owned) {
					sizes = append(sizes, len(b))
				}
			})
			if !slices.Equal(sizes, test.sizes) {
				t.Errorf("marked pieces of %v bytes, want %v", sizes, test.sizes)
			}
		})
	}
}
