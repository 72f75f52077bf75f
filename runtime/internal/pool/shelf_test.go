package pool

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"testing"

	"github.com/dbgheap/dbgheap/runtime/internal/ref"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

func TestOverwrittenPoolIsEmpty(t *testing.T) {
	r, old, fresh := newRig(t, nil), []byte("the old contents"), new(record)
	r.put(old)
	r.pool = sync.Pool{}
	if v := r.get(); v != nil {
		t.Errorf("an emptied pool gave %T", v)
	}
	if poisoned(old) != 0 {
		t.Error("a dropped buffer is still poisoned")
	}

	r.put(new(record))
	r.pool = sync.Pool{}
	if r.put(fresh); r.get() != fresh || r.get() != nil {
		t.Error("a Put brought back what the pool held before it was overwritten")
	}
}

func TestTwoCollectionsEmptyAPool(t *testing.T) {
	r, v := newRig(t, nil), new(record)
	r.put(v)
	if runtime.GC(); r.get() != v {
		t.Error("one collection emptied the pool")
	}
	r.put(v)
	runtime.GC()
	if runtime.GC(); r.get() != nil {
		t.Error("two collections did not")
	}
}

func TestHoldMakesObjectsRest(t *testing.T) {
	r := newRig(t, kinds["struct"])
	r.spec.Hold = true
	first := r.get()
	r.put(first)
	for range holdDepth {
		v := r.get()
		if v == first {
			t.Fatal("the object was reused too soon")
		}
		r.put(v)
	}
	if r.get() != first {
		t.Error("the oldest object was not reused")
	}
	if r.pool.New = nil; r.get() == nil {
		t.Error("a pool that has no New held its objects back")
	}
}

func TestTheBooksAreBounded(t *testing.T) {
	r := newRig(t, kinds["struct"])
	for range maxOut + 10 {
		r.get()
	}
	for range maxResting + 10 {
		r.put(new(record))
	}
	if s := r.source; s.out.Len() != maxOut || s.resting.Len() != maxResting || len(s.items) != maxOut+maxResting {
		t.Errorf("%d objects are out and %d rest, under %d addresses", s.out.Len(), s.resting.Len(), len(s.items))
	}
}

func TestEmptyPoolsAreLetGo(t *testing.T) {
	s, at := newRig(t, nil).source, site.At("rig.go", putLine)
	for range 4 * keptShelves {
		p := new(sync.Pool)
		s.Put(at, &Spec{}, p, new(record))
		s.Get(at, &Spec{}, p)
	}
	if len(s.shelves) > 2*keptShelves {
		t.Errorf("%d shelves are kept", len(s.shelves))
	}
}

// TestAgreesWithSyncPool runs one random, correct program on each kind of pool.
func TestAgreesWithSyncPool(t *testing.T) {
	if unrace.Enabled {
		t.Skip("under the race detector, a sync.Pool drops objects at random")
	}
	for seed := range uint64(20) {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			r, plain := newRig(t, nil), new(sync.Pool)
			r.spec.Leaks = seed%2 == 1
			want := randomProgram(seed, plain, plain.Get, plain.Put)
			got := randomProgram(seed, &r.pool, r.get, r.put)
			for i := range want {
				if got[i] != want[i] {
					t.Fatalf("Get %d gave\n%s\nwant\n%s", i, got[i], want[i])
				}
			}
		})
	}
}

// randomProgram uses a pool correctly. For each Get it returns which object came,
// by the order of their making, and all that it held.
func randomProgram(seed uint64, p *sync.Pool, get func() any, put func(any)) (seen []string) {
	random := rand.New(rand.NewPCG(seed, 0))
	numbers := map[any]int{} // by address, which also keeps each object alive
	newObject := func() any {
		v := randomObject(random)
		numbers[ref.Any(v).Ptr] = len(numbers) + 1
		return v
	}
	p.New = newObject
	var held []any
	for range 1000 {
		switch step, i := random.IntN(100), random.IntN(len(held)+1); {
		case step == 0:
			*p = sync.Pool{New: newObject}
		case step < 4:
			put(newObject())
		case step < 30, i == len(held):
			v := get()
			held = append(held, v)
			seen = append(seen, fmt.Sprintf("object %d: %s", numbers[ref.Any(v).Ptr], contents(v)))
		case step < 65:
			held[i] = randomWrite(random, held[i])
		default:
			put(held[i])
			held = slices.Delete(held, i, i+1)
		}
	}
	return seen
}

func randomObject(random *rand.Rand) any {
	size := 1 + random.IntN(2*spareWatched)>>random.IntN(10)
	objects := []any{make([]byte, size), new(make([]byte, 0, size)), new(bytes.Buffer), new(make([]int, 0, 4)), new(record), map[int]int{}}
	return objects[random.IntN(len(objects))]
}

// randomWrite changes the contents of v, and perhaps its length and its array.
func randomWrite(random *rand.Rand, v any) any {
	text := bytes.Repeat([]byte{byte(random.Uint32())}, random.IntN(2*spareWatched)>>random.IntN(10))
	switch v := v.(type) {
	case []byte:
		return v[:copy(v[:cap(v)], text)]
	case *[]byte:
		*v = append((*v)[:random.IntN(len(*v)+1)], text...)
	case *bytes.Buffer:
		v.Next(random.IntN(2*v.Len() + 1))
		v.Write(text)
	case *[]int:
		*v = append((*v)[:random.IntN(len(*v)+1)], len(text), random.Int())
	case *record:
		v.id, v.name = v.id+1, string(text)
	case map[int]int:
		v[random.IntN(20)]++
	}
	return v
}

// contents prints all that a program can see of v, with its spare capacity.
func contents(v any) string {
	switch v := v.(type) {
	case []byte:
		return fmt.Sprintf("%d of %x", len(v), v[:cap(v)])
	case *[]byte:
		return contents(*v)
	case *bytes.Buffer:
		return contents(v.Bytes())
	case *[]int:
		return fmt.Sprint(len(*v), (*v)[:cap(*v)])
	}
	return fmt.Sprint(v)
}
