package pool

import (
	"bytes"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/poison"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

type record struct {
	id   int
	name string
}

// kinds makes an object of each kind that a pool can check.
var kinds = map[string]func() any{
	"bytes":           func() any { return make([]byte, 64) },
	"bytes pointer":   func() any { return new(make([]byte, 64)) },
	"empty bytes":     func() any { return new(make([]byte, 0, 64)) },
	"array":           func() any { return new([64]byte) },
	"buffer":          func() any { return bytes.NewBuffer(make([]byte, 64)) },
	"numbers":         func() any { return make([]int32, 16) },
	"strings pointer": func() any { return new(make([]string, 16)) },
	"struct":          func() any { return new(record) },
	"map":             func() any { return map[int]int{} },
	"channel":         func() any { return make(chan int) },
}

func TestCorrectUseIsSilent(t *testing.T) {
	for name, newObject := range kinds {
		t.Run(name, func(t *testing.T) {
			made := 0
			r := newRig(t, func() any { made++; return newObject() })
			for range 3 {
				a, b := r.get(), r.get()
				r.put(a)
				r.put(b)
			}
			if totals := r.source.ledger.Totals(); made != 2 || totals.Issued != 6 || totals.InUse != 0 {
				t.Errorf("made %d objects, issued %d, and %d bytes are in use; want 2, 6, 0", made, totals.Issued, totals.InUse)
			}
		})
	}
}

func TestSecondPut(t *testing.T) {
	for name, newObject := range kinds {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, newObject)
			v := r.get()
			r.put(v)
			r.putAgain(v)
			if f := r.found(finding.DoubleFree); f.Alloc.Line != getLine || f.Free.Line != putLine || f.Again.Line != againLine {
				t.Errorf("wrong lines: %s", f.JSON())
			}
			if r.pool.New = nil; r.get() == nil || r.get() != nil {
				t.Error("the object is not in the pool exactly once")
			}
		})
	}
}

func TestSecondPutInAnotherPool(t *testing.T) {
	r, v := newRig(t, nil), new(record)
	r.put(v)
	r.source.Put(site.At("rig.go", againLine), &Spec{}, new(sync.Pool), v)
	r.found(finding.DoubleFree)
}

func TestSecondPutBehindNewHeader(t *testing.T) {
	r := newRig(t, func() any { return new(make([]int, 16)) })
	s := *r.get().(*[]int)
	r.put(new(s))
	r.putAgain(new(s[:0]))
	if f := r.found(finding.DoubleFree); f.Alloc.Line != getLine {
		t.Errorf("the Get is not named: %s", f.JSON())
	}
}

func TestOverlap(t *testing.T) {
	tests := map[string]struct {
		first, second [2]int
		overlap       bool
	}{
		"tail, then whole": {[2]int{4, 64}, [2]int{0, 64}, true},
		"whole, then tail": {[2]int{0, 64}, [2]int{4, 64}, true},
		"by one byte":      {[2]int{8, 33}, [2]int{32, 64}, true},
		"next one":         {[2]int{0, 32}, [2]int{32, 64}, false},
		"previous one":     {[2]int{32, 64}, [2]int{0, 32}, false},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			r, array := newRig(t, nil), make([]byte, 64)
			r.put(array[test.first[0]:test.first[1]])
			if r.putAgain(array[test.second[0]:test.second[1]]); test.overlap {
				r.found(finding.DoubleFree)
			}
		})
	}
}

func TestWriteAfterPut(t *testing.T) {
	const header = "header that changed"
	tests := []struct {
		name, kind string
		write      func(v any)
		offset     int64
		isHeader   bool
	}{
		{"byte", "bytes", func(v any) { v.([]byte)[5] = 1 }, 5, false},
		{"byte behind a header", "bytes pointer", func(v any) { (*v.(*[]byte))[63] = 1 }, 63, false},
		{"spare capacity", "empty bytes", func(v any) { (*v.(*[]byte))[:8][7] = 1 }, 7, false},
		{"array", "array", func(v any) { v.(*[64]byte)[9] = 1 }, 9, false},
		{"buffer's byte", "buffer", func(v any) { v.(*bytes.Buffer).Bytes()[2] = 1 }, 2, false},
		{"number", "numbers", func(v any) { v.([]int32)[3] = -1 }, 12, false},
		{"string", "strings pointer", func(v any) { (*v.(*[]string))[1] = "late" }, anywhere, false},
		{"field", "struct", func(v any) { v.(*record).id = -1 }, 0, false},
		{"map", "map", func(v any) { v.(map[int]int)[1] = 1 }, anywhere, false},
		{"length", "bytes pointer", func(v any) { *v.(*[]byte) = (*v.(*[]byte))[:0] }, anywhere, true},
		{"length of strings", "strings pointer", func(v any) { *v.(*[]string) = nil }, anywhere, true},
		{"reset", "buffer", func(v any) { v.(*bytes.Buffer).Reset() }, anywhere, true},
	}
	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			r := newRig(t, kinds[test.kind])
			v := r.get()
			r.put(v)
			afterPut(func() { test.write(v) })
			r.get()
			f := r.found(finding.WriteAfterFree)
			rightPlace := test.offset == anywhere || f.Offset == test.offset
			if !rightPlace || hasNote(f, header) != test.isHeader || f.Free.Line != putLine {
				t.Errorf("got %s", f.JSON())
			}
		})
	}
}

// anywhere stands for an offset that depends on the size of a word.
const anywhere = -1

func TestDamageIsFoundOnceWithoutAGet(t *testing.T) {
	finders := map[string]func(*Source) []ledger.Fault{
		"check": func(s *Source) []ledger.Fault { return s.Damage(ledger.DamageScope{}) },
		"drop":  (*Source).Drop,
	}
	for name, find := range finders {
		t.Run(name, func(t *testing.T) {
			r, v := newRig(t, nil), new(record)
			r.put(v)
			afterPut(func() { v.id++; r.Raise(find(r.source)) })
			r.found(finding.WriteAfterFree)
			r.get()
		})
	}
}

func TestFindingSaysHowToLeaveThePoolOut(t *testing.T) {
	for name, cure := range map[string]string{"": "//dbgheap:pool off", "m.shards": "-pool m.shards,off"} {
		r, v := newRig(t, nil), new(record)
		r.spec.Name = name
		r.put(v)
		r.putAgain(v)
		twice := r.found(finding.DoubleFree)
		afterPut(func() { v.id++ })
		r.get()
		if written := r.found(finding.WriteAfterFree); !hasNote(twice, cure) || !hasNote(written, cure) {
			t.Errorf("the notes are %q and %q, want %q in both", twice.Notes, written.Notes, cure)
		}
	}
}

func TestLocksAndBorrowedInputAreNotWatched(t *testing.T) {
	type parser struct {
		mu    sync.Mutex
		refs  atomic.Int32
		input []byte
	}
	r, p, input := newRig(t, nil), new(parser), []byte("borrowed")
	p.input = input
	r.put(p)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.refs.Add(1)
	if input[0] = 'B'; string(input) != "Borrowed" || r.get() != p {
		t.Errorf("the input reads %q", input)
	}
}

// poisoned counts the bytes of a resting buffer that read as freed.
func poisoned(b []byte) (n int) {
	afterPut(func() { n = bytes.Count(b[:cap(b)], poison.Freed[:1]) })
	return n
}

func TestPoisonFollowsTheBytesInUse(t *testing.T) {
	r := newRig(t, func() any { return new(make([]byte, 0, 1<<20)) })
	for _, length := range []int{1 << 20, 1, 3 * spareWatched, 0} {
		p := r.get().(*[]byte)
		*p = append((*p)[:0], bytes.Repeat([]byte("x"), length)...)
		b := *p
		r.put(p)
		if got, want := poisoned(b), max(length, spareWatched); got != want {
			t.Errorf("with %d bytes in use, %d are poisoned; want %d", length, got, want)
		}
	}
	if b := *r.get().(*[]byte); bytes.Count(b[:cap(b)], []byte("x")) != cap(b) {
		t.Error("Get did not put the contents back")
	}
}

func TestBlankEndIsWatchedButNotPoisoned(t *testing.T) {
	const size, used = 1 << 20, 100 << 10
	r, b := newRig(t, nil), make([]byte, size)
	b[used-1] = 1
	if r.put(b); poisoned(b) != used {
		t.Errorf("%d bytes are poisoned, want %d", poisoned(b), used)
	}
	r.put(r.get())
	afterPut(func() { b[size-1] = 1 })
	r.get()
	if f := r.found(finding.WriteAfterFree); f.Offset != size-1 || b[0] != 0 || b[used-1] != 1 {
		t.Errorf("got %s", f.JSON())
	}
}

func TestNewMayGiveOutARestingObject(t *testing.T) {
	kept := []byte("the one buffer there is")
	r := newRig(t, func() any { return kept })
	r.spec.Hold = true
	r.put(r.get())
	if r.get(); poisoned(kept) != 0 {
		t.Error("it was handed out poisoned")
	}
	r.put(kept)
}

func TestNeighboursAreLeftAlone(t *testing.T) {
	const size = 48
	array, next := make([]byte, 4*size), 0
	r := newRig(t, func() any { next += size; return new(array[next-size : next]) })
	first, second, third := r.get().(*[]byte), r.get().(*[]byte), r.get().(*[]byte)
	r.put(first)
	r.put(third)
	if n := poisoned(array); n != 2*size {
		t.Errorf("%d bytes are poisoned, want %d", n, 2*size)
	}
	copy(*second, "mine")
	r.put(second)
}

var static = [64]byte{1}

// A dropped buffer's address may come back as that of a slab, whose first piece is then Put.
func TestAnAddressThatIsReusedStartsAfresh(t *testing.T) {
	const size, count = 256, 200
	r := newRig(t, func() any { return make([]byte, size) })
	for range count {
		r.get()
	}
	runtime.GC()
	reused := 0
	for range 5 * count {
		slab := bytes.Repeat([]byte{1}, size)
		if r.source.items[uintptr(unsafe.Pointer(&slab[0]))] != nil {
			reused++
		}
		if r.put(slab[:64]); bytes.Count(slab[64:], []byte{1}) != size-64 {
			t.Fatal("a neighbour was poisoned")
		}
	}
	if reused == 0 {
		t.Skip("the Go heap reused no address")
	}
}

func TestBorrowedBuffersAreLeftAlone(t *testing.T) {
	for name, input := range map[string][]byte{"off the heap": static[:], "inside an array": make([]byte, 64)[16:]} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, func() any { return new([]byte) })
			p := r.get().(*[]byte)
			*p = input
			if r.put(p); poisoned(input) != 0 {
				t.Error("the input was poisoned")
			}
			input[0]++
		})
	}
}

func TestValuesWithoutAnAddressPassThrough(t *testing.T) {
	r := newRig(t, nil)
	for _, v := range []any{nil, 7, record{id: 1}, []byte(nil), new(struct{}), (*record)(nil)} {
		r.put(v)
		r.putAgain(v)
	}
	if n := r.source.resting.Len(); n != 0 {
		t.Errorf("%d values rest on a shelf", n)
	}
}

func TestLeaks(t *testing.T) {
	for leaks, want := range map[bool]int{false: 0, true: 1} {
		r := newRig(t, kinds["struct"])
		r.spec.Leaks = leaks
		returned, _ := r.get(), r.get()
		if r.put(returned); r.leaks() != want {
			t.Errorf("with Leaks %v there are %d leaks, want %d", leaks, r.leaks(), want)
		}
	}
}

func TestOutgrownSliceIsNoLeak(t *testing.T) {
	r := newRig(t, func() any { return make([]byte, 0, 32) })
	r.spec.Leaks = true
	grown := append(r.get().([]byte), bytes.Repeat([]byte("x"), 100)...)
	if r.put(grown); r.leaks() != 0 {
		t.Error("the slice that append replaced is a leak")
	}
}

func TestGoroutinesShareAPool(t *testing.T) {
	r := newRig(t, kinds["struct"])
	var wg sync.WaitGroup
	for id := range 4 {
		wg.Go(func() {
			for range 200 {
				v := r.get().(*record)
				v.id = id
				if runtime.Gosched(); v.id != id {
					t.Error("two goroutines have one object")
				}
				r.put(v)
			}
		})
	}
	wg.Wait()
}
