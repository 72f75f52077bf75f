//go:build dbgheap

package dbgheap_test

import (
	"bytes"
	"io"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/dbgheap"
)

type cleaner interface{ Cleanup(func()) }

// A recorder takes the reports of one test.
type recorder struct{ reports []dbgheap.Report }

func record(t cleaner) *recorder {
	r := new(recorder)
	previous := dbgheap.SetReportHook(func(report dbgheap.Report) bool {
		r.reports = append(r.reports, report)
		return true
	})
	t.Cleanup(func() { dbgheap.SetReportHook(previous) })
	return r
}

func (r *recorder) take() []dbgheap.Report {
	reports := r.reports
	r.reports = nil
	return reports
}

func (r *recorder) expect(t *testing.T, kinds ...dbgheap.Kind) []dbgheap.Report {
	t.Helper()
	reports := r.take()
	if !slices.EqualFunc(reports, kinds, func(r dbgheap.Report, k dbgheap.Kind) bool { return r.Kind == k }) {
		t.Fatalf("got %v, want %v", reports, kinds)
	}
	return reports
}

func setFlags(t cleaner, f dbgheap.Flag) {
	previous, _ := dbgheap.SetDbgFlag(f)
	t.Cleanup(func() { _, _ = dbgheap.SetDbgFlag(previous) })
}

// at returns the byte at an offset from a slice's start, which may be outside it.
func at[T any](s []T, offset int) *byte {
	return (*byte)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(s)), offset))
}

// flush pushes all that was freed out of the quarantine.
func flush() {
	for range 5 {
		dbgheap.Free(dbgheap.Malloc(300 << 10))
		dbgheap.DeleteSlice(dbgheap.NewSlice[*int](80 << 10))
	}
}

func TestFills(t *testing.T) {
	b := dbgheap.Malloc(5)
	around := unsafe.Slice(at(b, -8), 8+5+8)
	guard := strings.Repeat("\xFD", 8)
	if string(around) != guard+"\xCD\xCD\xCD\xCD\xCD"+guard {
		t.Errorf("new: % X", around)
	}
	if dbgheap.Free(b); string(around) != guard+"\xDD\xDD\xDD\xDD\xDD"+guard {
		t.Errorf("freed: % X", around)
	}
}

func TestFaultPanicsWithoutGateOrHook(t *testing.T) {
	var out bytes.Buffer
	defer dbgheap.SetReportFile(dbgheap.SetReportFile(&out))
	b := dbgheap.Malloc(1)
	dbgheap.Free(b)
	if !panics(func() { dbgheap.Free(b) }) || !strings.Contains(out.String(), "freed again at runtime/dbgheap/debug_test.go:") {
		t.Errorf("reported %q", &out)
	}
}

func TestSlicesThatAreNoBlocks(t *testing.T) {
	r := record(t)
	b := dbgheap.Malloc(4)
	dbgheap.Free(append(b, 1))
	dbgheap.Free(b[1:])
	if dbgheap.Realloc(make([]byte, 1), 2) != nil {
		t.Error("a slice from make was reallocated")
	}
	dbgheap.DeleteSlice(b)
	reports := r.expect(t, dbgheap.InvalidFree, dbgheap.InvalidFree, dbgheap.InvalidFree, dbgheap.MismatchedFree)
	if !strings.Contains(reports[0].Text, "append has moved it") {
		t.Error(reports[0])
	}
}

func TestBadTypesAndFlags(t *testing.T) {
	for _, use := range []dbgheap.BlockUse{dbgheap.FreeBlock, dbgheap.AnyBlock, 5, dbgheap.NormalBlock | 1<<16} {
		if !panics(func() { dbgheap.MallocDbg(1, use, "x.go", 1) }) {
			t.Errorf("type %#x was taken", use)
		}
	}
	for _, f := range []dbgheap.Flag{0x08, 0x40, -2, 1 << 32} {
		if previous, err := dbgheap.SetDbgFlag(f); err == nil || previous != dbgheap.AllocMem {
			t.Errorf("SetDbgFlag(%#x) = %#x, %v", f, previous, err)
		}
	}
}

func TestGuardsOfValuesWithPointers(t *testing.T) {
	r := record(t)
	p := dbgheap.New[node]()
	*at(unsafe.Slice(p, 1), int(unsafe.Sizeof(*p))) = 0
	p.next, p.name = p, "name"
	dbgheap.Delete(p)
	if got := r.expect(t, dbgheap.Overrun)[0].Block.GoType; got != "dbgheap_test.node" {
		t.Errorf("the Go type is %q", got)
	}
	if p.tag != 0xDD || p.next != nil || p.name != "" {
		t.Errorf("freed: %+v", p)
	}
	p.next = p
	dbgheap.Delete(p)
	flush()
	r.expect(t, dbgheap.DoubleFree, dbgheap.WriteAfterFree)

	s := dbgheap.NewSlice[*int](2)
	*(**int)(unsafe.Pointer(at(s, -int(unsafe.Sizeof(p))))) = new(int)
	runtime.GC()
	dbgheap.DeleteSlice(s)
	r.expect(t, dbgheap.Underrun)
}

func TestWriteToLargeFreedBlock(t *testing.T) {
	r := record(t)
	for _, offset := range []int{0, 8 << 20, 16<<20 - 1} {
		b := dbgheap.Malloc(16 << 20)
		dbgheap.Free(b)
		b[offset] = 1
		flush()
		r.expect(t, dbgheap.WriteAfterFree)
	}
}

func TestPeriodicCheck(t *testing.T) {
	r := record(t)
	b := dbgheap.Malloc(1)
	*at(b, 1) = 0
	setFlags(t, dbgheap.AllocMem|dbgheap.CheckEvery16)
	for range 15 {
		dbgheap.Msize(b)
	}
	r.expect(t)
	dbgheap.Free(nil)
	r.expect(t, dbgheap.Overrun)
	dbgheap.Free(b)
	r.expect(t, dbgheap.Overrun)
}

func TestAllocHook(t *testing.T) {
	var seen []dbgheap.Request
	allow := true
	t.Cleanup(func() { dbgheap.SetAllocHook(nil) })
	dbgheap.SetAllocHook(func(r dbgheap.Request) bool {
		dbgheap.MemCheckpoint() // the lock is not held
		seen = append(seen, r)
		return allow
	})
	b := dbgheap.MallocDbg(3, dbgheap.Client(2), "x.go", 9)
	allow = false
	refused := dbgheap.Malloc(1) == nil && dbgheap.Realloc(b, 9) == nil && panics(func() { dbgheap.New[node]() })
	dbgheap.Free(b)
	block, live := dbgheap.BlockOf(unsafe.Pointer(&b[2]))
	allow = true
	dbgheap.Free(b)

	want := dbgheap.Request{Op: dbgheap.OpAlloc, Size: 3, Use: dbgheap.Client(2), Request: block.Request, File: "x.go", Line: 9, CanFail: true}
	if !refused || !live || len(seen) != 6 || seen[0] != want || seen[1].Request != seen[2].Request ||
		seen[2].Op != dbgheap.OpRealloc || seen[3].CanFail || seen[5].Pointer != unsafe.Pointer(&b[0]) {
		t.Errorf("refused %v, live %v, seen %+v", refused, live, seen)
	}
}

func TestClientObjects(t *testing.T) {
	r := record(t)
	dbgheap.SetSubtypeName(40, "Record")
	before := dbgheap.MemCheckpoint()
	older, newer := dbgheap.MallocDbg(1, dbgheap.Client(40), "x.go", 1), dbgheap.MallocDbg(2, dbgheap.Client(41), "x.go", 2)

	t.Cleanup(func() { dbgheap.SetDumpClient(nil) })
	dbgheap.SetDumpClient(func(w io.Writer, b dbgheap.Block) { _, _ = w.Write([]byte{'0' + byte(len(b.Data)), '\n'}) })
	dbgheap.MemDumpAllObjectsSince(&before)
	dump := ""
	for _, piece := range r.take() {
		dump += piece.Text
	}
	if !strings.Contains(dump, "subtype 29, 2 bytes long.\n2\nx.go:1: ") {
		t.Error(dump)
	}

	var visited []int
	dbgheap.DoForAllClientObjects(func(b dbgheap.Block) {
		visited = append(visited, b.Line)
		dbgheap.FreeDbg(older, dbgheap.ClientBlock, "y.go", 1)
		dbgheap.Free(newer)
	})
	if text := r.expect(t, dbgheap.MismatchedFree)[0].Text; !slices.Equal(visited, []int{2}) || !strings.Contains(text, "client subtype 40 (Record)") {
		t.Error(visited, text)
	}
}

func TestWildWritesCannotBreakTheChecker(t *testing.T) {
	r := record(t)
	random := rand.New(rand.NewPCG(1, 2))
	var blocks [][]byte
	for range 2000 {
		blocks = append(blocks, dbgheap.Malloc(random.IntN(100)))
	}
	for i, b := range blocks {
		if i%2 == 0 {
			dbgheap.Free(b)
		}
		for range 20 {
			*at(b, random.IntN(600)-300) = byte(random.Int())
		}
	}
	if dbgheap.CheckMemory() == nil {
		t.Error("no damage was found")
	}
	for i := 1; i < len(blocks); i += 2 {
		dbgheap.Free(blocks[i])
	}
	flush()
	r.take()
	if err := dbgheap.CheckMemory(); err != nil {
		t.Error(err)
	}
}

func TestConcurrentUse(t *testing.T) {
	before := dbgheap.MemCheckpoint()
	passed := make(chan []byte, 64)
	var wg sync.WaitGroup
	for g := range 8 {
		wg.Go(func() {
			random := rand.New(rand.NewPCG(uint64(g), 0))
			for i := range 3000 {
				b := dbgheap.Realloc(dbgheap.Calloc(1, random.IntN(2000)), 1+random.IntN(2000))
				b[0] = byte(g)
				passed <- b
				dbgheap.Free(<-passed)
				p := dbgheap.New[node]()
				p.name = "in use"
				if i%500 == 0 {
					if err := dbgheap.CheckMemory(); err != nil {
						t.Error(err)
					}
					_ = dbgheap.WriteLiveBlocks(io.Discard)
				}
				dbgheap.Delete(p)
			}
		})
	}
	wg.Wait()
	if diff, differs := dbgheap.MemDifference(before, dbgheap.MemCheckpoint()); differs || diff.InUse != 0 {
		t.Errorf("%+v", diff)
	}
}
