//go:build dbgheap

package dbgheap_test

import (
	"flag"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"unsafe"

	"pgregory.net/rapid"

	"github.com/dbgheap/dbgheap/runtime/dbgheap"
)

type modelBlock struct {
	data    []byte
	use     dbgheap.BlockUse
	request int64
	damage  []dbgheap.Kind
}

// A model is the heap as the documentation has it.
type model struct {
	*recorder
	state   dbgheap.MemState
	flags   dbgheap.Flag
	request int64
	live    []*modelBlock
	freed   *modelBlock // the latest, which is surely in quarantine
}

func (m *model) count(use dbgheap.BlockUse, blocks, size int) {
	m.state.Counts[use.Type()] += int64(blocks)
	m.state.Sizes[use.Type()] += int64(blocks * size)
	if use != dbgheap.FreeBlock {
		m.state.InUse += int64(blocks * size)
		m.state.HighWater = max(m.state.HighWater, m.state.InUse)
	}
}

func (m *model) add(data []byte, use dbgheap.BlockUse) {
	m.request++
	m.live = append(m.live, &modelBlock{data: data, use: use, request: m.request})
	m.count(use, 1, len(data))
	m.state.Total += int64(len(data))
}

func (m *model) remove(b *modelBlock) {
	m.live, m.freed = slices.DeleteFunc(m.live, func(other *modelBlock) bool { return other == b }), b
	m.count(b.use, -1, len(b.data))
	if m.flags&dbgheap.DelayFreeMem != 0 && b.use != dbgheap.IgnoreBlock {
		m.count(dbgheap.FreeBlock, 1, len(b.data))
	}
}

func (m *model) pick(t *rapid.T) *modelBlock {
	if len(m.live) == 0 {
		t.Skip()
	}
	return m.live[rapid.IntRange(0, len(m.live)-1).Draw(t, "block")]
}

type fault struct {
	kind    dbgheap.Kind
	request int64
}

func (b *modelBlock) faults(first ...dbgheap.Kind) (faults []fault) {
	for _, kind := range append(first, b.damage...) {
		faults = append(faults, fault{kind, b.request})
	}
	return faults
}

func (m *model) reported(t *rapid.T, want ...fault) {
	var got []fault
	for _, r := range m.take() {
		got = append(got, fault{r.Kind, r.Block.Request})
	}
	if !slices.Equal(got, want) {
		t.Fatalf("reported %v, want %v", got, want)
	}
}

var (
	sizes = rapid.OneOf(rapid.IntRange(0, 70), rapid.IntRange(0, 5000), rapid.IntRange(250_000, 270_000))
	uses  = rapid.SampledFrom([]dbgheap.BlockUse{dbgheap.NormalBlock, dbgheap.CRTBlock, dbgheap.IgnoreBlock, dbgheap.Client(0), dbgheap.Client(65535)})
)

func (m *model) Alloc(t *rapid.T) {
	use := uses.Draw(t, "use")
	data := dbgheap.AlignedMallocDbg(sizes.Draw(t, "size"), 1<<rapid.IntRange(0, 8).Draw(t, "align"), use, "m.go", 1)
	if m.flags&dbgheap.AllocMem == 0 && use != dbgheap.CRTBlock {
		use = dbgheap.IgnoreBlock
	}
	m.add(data, use)
}

func (m *model) Realloc(t *rapid.T) {
	b := m.pick(t)
	data := dbgheap.Realloc(b.data, 1+sizes.Draw(t, "size"))
	m.remove(b)
	m.add(data, b.use)
	m.state.Total -= int64(len(b.data))
	m.reported(t, b.faults()...)
}

func (m *model) Free(t *rapid.T) {
	b, use := m.pick(t), rapid.OneOf(uses, rapid.Just(dbgheap.AnyBlock)).Draw(t, "use")
	dbgheap.FreeDbg(b.data, use, "m.go", 2)
	m.remove(b)
	if use == b.use || use == dbgheap.AnyBlock || b.use == dbgheap.IgnoreBlock || b.use == dbgheap.CRTBlock && use == dbgheap.NormalBlock {
		m.reported(t, b.faults()...)
	} else {
		m.reported(t, b.faults(dbgheap.MismatchedFree)...)
	}
}

func (m *model) SetFlags(t *rapid.T) {
	next := dbgheap.Flag(rapid.IntRange(0, 0x13).Draw(t, "flags")) & (dbgheap.AllocMem | dbgheap.DelayFreeMem | dbgheap.CheckCRT)
	if previous, err := dbgheap.SetDbgFlag(next); previous != m.flags || err != nil {
		t.Fatalf("SetDbgFlag = %#x, %v", previous, err)
	}
	m.flags = next
}

func (m *model) Damage(t *rapid.T) {
	b, offset := m.pick(t), rapid.IntRange(-8, 7).Draw(t, "offset")
	if offset < 0 {
		*at(b.data, offset) = 1
		b.damage = slices.Compact(append([]dbgheap.Kind{dbgheap.Underrun}, b.damage...))
	} else {
		*at(b.data, len(b.data)+offset) = 1
		b.damage = slices.Compact(append(b.damage, dbgheap.Overrun))
	}
}

func (m *model) FreeInterior(t *rapid.T) {
	b := m.pick(t)
	if len(b.data) < 2 {
		t.Skip()
	}
	dbgheap.Free(b.data[rapid.IntRange(1, len(b.data)-1).Draw(t, "offset"):])
	m.reported(t, fault{dbgheap.InvalidFree, b.request})
}

func (m *model) FreeAgain(t *rapid.T) {
	if m.freed == nil {
		t.Skip()
	}
	dbgheap.Free(m.freed.data)
	m.reported(t, fault{dbgheap.DoubleFree, m.freed.request})
}

func (m *model) CheckMemory(t *rapid.T) {
	blocks := slices.Clone(m.live)
	if b := m.freed; b != nil && len(b.data) > 0 && rapid.Bool().Draw(t, "write after free") {
		late := &b.data[rapid.IntRange(0, len(b.data)-1).Draw(t, "offset")]
		*late, b.damage, blocks = 1, []dbgheap.Kind{dbgheap.WriteAfterFree}, append(blocks, b)
		defer func() { *late = 0xDD }()
	}
	slices.SortFunc(blocks, func(a, b *modelBlock) int { return int(b.request - a.request) })
	var want []fault
	for _, b := range blocks {
		if m.flags&dbgheap.AllocMem != 0 {
			want = append(want, b.faults()...)
		}
	}
	if err := dbgheap.CheckMemory(); (err != nil) != (want != nil) {
		t.Fatalf("CheckMemory = %v, want %v", err, want)
	}
	m.reported(t, want...)
}

func (m *model) Check(t *rapid.T) {
	m.reported(t)
	now := dbgheap.MemCheckpoint()
	if diff, _ := dbgheap.MemDifference(m.state, now); diff != (dbgheap.MemState{}) {
		t.Fatalf("the heap is %+v, the model %+v", now, m.state)
	}
	for _, b := range m.live {
		if use := dbgheap.ReportBlockType(unsafe.Pointer(unsafe.SliceData(b.data))); use != b.use || dbgheap.Msize(b.data) != len(b.data) {
			t.Fatalf("block {%d} has type %#x, want %#x", b.request, use, b.use)
		}
	}
}

func TestAgainstModel(t *testing.T) {
	if seed := flag.Lookup("rapid.seed"); seed.Value.String() == "0" {
		_ = seed.Value.Set("1")
	}
	rapid.Check(t, func(t *rapid.T) {
		setFlags(t, dbgheap.AllocMem)
		probe := dbgheap.Malloc(0)
		block, _ := dbgheap.BlockOf(unsafe.Pointer(unsafe.SliceData(probe)))
		dbgheap.Free(probe)
		m := &model{recorder: record(t), state: dbgheap.MemCheckpoint(), flags: dbgheap.AllocMem, request: block.Request}
		defer func() {
			for _, b := range m.live {
				dbgheap.Free(b.data)
			}
		}()
		t.Repeat(map[string]func(*rapid.T){
			"": m.Check, "alloc": m.Alloc, "alloc more": m.Alloc, "realloc": m.Realloc, "free": m.Free, "flags": m.SetFlags,
			"damage": m.Damage, "interior": m.FreeInterior, "again": m.FreeAgain, "check": m.CheckMemory,
		})
	})
}

// Goroutines allocate, damage, reallocate and free blocks that they hand to each
// other. The order of events is open, so the model is compared once all have ended.
func TestAgainstModelConcurrently(t *testing.T) {
	setFlags(t, dbgheap.AllocMem)
	var mu sync.Mutex // guards got and want
	got, want := map[fault]int{}, map[fault]int{}
	previous := dbgheap.SetReportHook(func(r dbgheap.Report) bool {
		mu.Lock()
		defer mu.Unlock()
		got[fault{r.Kind, r.Block.Request}]++
		return true
	})
	t.Cleanup(func() { dbgheap.SetReportHook(previous) })
	m := &model{state: dbgheap.MemCheckpoint()}
	born := func(data []byte, use dbgheap.BlockUse) *modelBlock {
		block, _ := dbgheap.BlockOf(unsafe.Pointer(unsafe.SliceData(data)))
		return &modelBlock{data: data, use: use, request: block.Request}
	}
	const goroutines, steps, keptLive = 16, 500, 100
	handed := make(chan *modelBlock, keptLive+goroutines)
	var wg sync.WaitGroup
	for g := range goroutines {
		wg.Go(func() {
			random := rand.New(rand.NewPCG(1, uint64(g)))
			var ended []*modelBlock
			for range steps {
				use := []dbgheap.BlockUse{dbgheap.NormalBlock, dbgheap.Client(7)}[random.IntN(2)]
				b := born(dbgheap.MallocDbg(1+random.IntN(3000), use, "m.go", 1), use)
				if random.IntN(4) == 0 {
					ended = append(ended, b)
					b = born(dbgheap.Realloc(b.data, 1+random.IntN(3000)), use)
				}
				if random.IntN(10) == 0 {
					*at(b.data, len(b.data)), b.damage = 1, []dbgheap.Kind{dbgheap.Overrun}
				}
				if handed <- b; len(handed) > keptLive {
					b = <-handed
					dbgheap.FreeDbg(b.data, b.use, "m.go", 2)
					ended = append(ended, b)
				}
			}
			mu.Lock()
			defer mu.Unlock()
			for _, b := range ended {
				for _, f := range b.faults() {
					want[f]++
				}
			}
		})
	}
	wg.Wait()
	close(handed)

	if !maps.Equal(got, want) || len(want) == 0 {
		t.Errorf("reported %v, want %v", got, want)
	}
	requests := map[int64]bool{}
	for b := range handed {
		t.Cleanup(func() { dbgheap.FreeDbg(b.data, b.use, "m.go", 3) })
		m.count(b.use, 1, len(b.data))
		if requests[b.request] {
			t.Errorf("two live blocks are numbered %d", b.request)
		}
		requests[b.request] = true
	}
	if now := dbgheap.MemCheckpoint(); now.Counts != m.state.Counts || now.Sizes != m.state.Sizes || now.InUse != m.state.InUse {
		t.Errorf("the heap is %+v, the model %+v", now, m.state)
	}
}
