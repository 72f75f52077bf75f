package native

import (
	"math"
	"slices"
	"strings"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/gort"
	"github.com/dbgheap/dbgheap/runtime/internal/heapdump"
	"github.com/dbgheap/dbgheap/runtime/internal/procmem"
)

// A depth says which roots a scan starts from. Each costs more than the one before.
type depth int

const (
	noRoots       depth = iota
	variablesOnly       // C's global variables, and the blocks that are no suspects
	allRoots            // also live Go values, thread-local storage, the live part of stacks, and C's own mappings
	lastResort          // also the registers of threads in C, and pointers that are not aligned
)

// maxUnaligned is about the most memory that is read a second time, byte by byte. Variables,
// blocks and Go's values come before the mappings, which the race detector makes huge.
const maxUnaligned = 64 << 20

// markFromRoots reports whether any thread was running C code.
func (x *Search) markFromRoots(m *marker, depth depth) (busy bool) {
	maps, err := procmem.Mappings()
	if err == nil {
		busy, err = x.markOnce(m, maps, depth)
	}
	if err == nil && depth == lastResort && m.left > 0 {
		m.stride = 1
		for _, sus := range x.suspects {
			if *m.state(sus.span, sus.slot) == reached {
				m.work = append(m.work, sus)
			}
		}
		_, err = x.markOnce(m, maps, allRoots)
	}
	if err != nil { // when in doubt, a block is held
		x.source.doubt("native blocks were not checked for leaks: " + err.Error())
		for i, state := range m.states {
			if state == unreached {
				m.states[i] = reached
			}
		}
	}
	return busy
}

func (x *Search) markOnce(m *marker, maps []procmem.Mapping, depth depth) (busy bool, err error) {
	for _, r := range procmem.Variables(maps) {
		x.markRange(m, r)
	}
	if m.follow(); m.left > 0 {
		x.markFromBlocks(m)
	}
	if m.left == 0 || depth == variablesOnly {
		return false, nil
	}

	dead, goThreads, err := x.markFromGo(m)
	if m.follow(); err != nil || m.left == 0 {
		return false, err
	}
	if maps, err = procmem.Mappings(); err != nil {
		return false, err
	}
	threads := procmem.Threads(goThreads)
	if len(threads) > 0 && depth == lastResort {
		x.markFromRegisters(m, threads)
	}
	for _, r := range procmem.Writable(maps, append(dead, procmem.DeadStacks(maps, goThreads, threads)...)) {
		x.markRange(m, r)
	}
	for word := range procmem.KernelHeld {
		m.word(word)
	}
	m.follow()
	return len(threads) > 0, nil
}

// markRange reads all of r but what belongs to either of our heaps.
func (x *Search) markRange(m *marker, r procmem.Range) {
	const page = 4096
	procmem.Read(r, func(mem []byte) {
		for len(mem) > 0 && m.left > 0 {
			addr := uintptr(unsafe.Pointer(&mem[0]))
			n := min(len(mem), int(page-addr%page))
			if m.pages.Find(addr) == nil && base.Find(addr) == nil {
				m.memory(mem[:n])
			}
			mem = mem[n:]
		}
	})
}

func (x *Search) markFromBlocks(m *marker) {
	protected := 0 // blocks that could not be read, which are passed over on the next try
	for done := false; !done; protected++ {
		seen := 0
		done = procmem.Try(func() {
			for b := range x.source.blocks(math.MinInt64) {
				if seen++; seen > protected && b.Live() && !m.isSuspect(b) {
					protected = seen - 1
					if m.block(b); m.left == 0 {
						return
					}
				}
			}
		})
	}
	if m.follow(); m.left > 0 {
		x.goBlocks(func(mem []byte) { procmem.Try(func() { m.memory(mem) }) })
		m.follow()
	}
}

// markFromGo reads the live Go values. It returns the memory that holds no others,
// and the stack of each thread that has only Go's frames.
func (x *Search) markFromGo(m *marker) (dead []procmem.Range, goThreads map[int]procmem.Range, err error) {
	self := gort.Current().ID
	goThreads = map[int]procmem.Range{}
	err = heapdump.Visit(heapdump.Visitor{
		Arenas: func(from, to uintptr) { dead = append(dead, procmem.Range{From: from, To: to}) },
		Object: func(mem []byte, _ bool) { m.memory(mem) },
		Frame: func(goroutine int64, function string, mem []byte, pointers []int) {
			// A frame has stale words, and a pointer to C may be in one that is not marked as
			// a pointer. The goroutine that checks has nothing more to do with those.
			if goroutine != self && !isMachinery(function) {
				m.memory(mem)
				return
			}
			for _, offset := range pointers {
				if offset+int(wordSize) <= len(mem) {
					m.word(heapdump.Word(mem[offset:]))
				}
			}
		},
		Thread: func(runtimeM uintptr, id int) {
			if stack, ok := x.source.runsOnlyGo(runtimeM); ok {
				goThreads[id] = stack
			}
		},
	})
	return dead, goThreads, err
}

// isMachinery reports whether a function keeps none of the program's values in words
// that are not marked as pointers. The frame that preempts a goroutine has its registers.
func isMachinery(function string) bool {
	inRuntime := strings.HasPrefix(function, "runtime.") && function != "runtime.asyncPreempt"
	return inRuntime || strings.HasPrefix(function, "testing.")
}

func (x *Search) markFromRegisters(m *marker, threads []procmem.Thread) {
	var ids []int32
	for _, t := range threads {
		ids = append(ids, int32(t.ID))
	}
	words := x.source.calls.Registers(ids)
	if !slices.ContainsFunc(words, func(word uintptr) bool { return word != 0 }) {
		x.source.doubt("the registers of C's threads could not be read, so a block that only one of those leads to would pass for a leak")
	}
	for i, word := range words {
		m.word(word)
		words[i] = 0
	}
}
