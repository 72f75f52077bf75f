// Package procmem finds the parts of this process's memory in which C may keep a
// pointer, and reads them without crashing.
package procmem

import (
	"cmp"
	"runtime/debug"
	"slices"
	"strings"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/heapdump"
	"github.com/dbgheap/dbgheap/runtime/internal/sysmem"
)

// A Range is the addresses from From up to To.
type Range struct{ From, To uintptr }

// Holds reports whether addr is in r.
func (r Range) Holds(addr uintptr) bool { return r.From <= addr && addr < r.To }

// A Mapping is a range with one protection and one origin.
type Mapping struct {
	Range
	Readable, Writable, Executable bool
	Path                           string // of its file; otherwise "", or a name in brackets
	Offset                         uint64 // into that file
}

// A Thread is one that may have C frames on its stack.
type Thread struct {
	ID int
	SP uintptr // 0 if it is running
}

// Try calls f, and reports false if that was cut short by memory that cannot be read.
func Try(f func()) (ok bool) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if v := recover(); v != nil {
			if _, fault := v.(interface{ Addr() uintptr }); !fault {
				panic(v)
			}
		}
	}()
	f()
	return true
}

//go:nocheckptr
func (r Range) bytes() []byte {
	return unsafe.Slice(*(**byte)(unsafe.Pointer(&r.From)), r.To-r.From)
}

// Word returns the word at addr, or 0 if that cannot be read.
func Word(addr uintptr) (word uintptr) {
	if addr >= sysmem.PageSize {
		Try(func() { word = heapdump.Word(Range{addr, addr + unsafe.Sizeof(addr)}.bytes()) })
	}
	return word
}

// Read gives visit the parts of r that have ever been touched. If one is unmapped
// meanwhile, that call of visit is cut short.
func Read(r Range, visit func(mem []byte)) {
	const piece = 256 << 10
	for used := range touched(r) {
		for from := used.From; from < used.To; from += min(piece, used.To-from) {
			Try(func() { visit(Range{from, from + min(piece, used.To-from)}.bytes()) })
		}
	}
}

// Variables returns the global variables of the program and its libraries.
func Variables(maps []Mapping) (ranges []Range) {
	code := map[string]bool{}
	for _, m := range maps {
		code[m.Path] = code[m.Path] || m.Executable
	}
	for i, m := range maps {
		if !m.Writable || m.Path == "" || !code[m.Path] {
			continue
		}
		ranges = append(ranges, m.Range)
		// Those that start as zeros follow, in a mapping with no file. The kernel may have joined
		// that to a stack or a heap, whose stale words would hide leaks; a later scan reads those with care.
		const mostZeros = 2 << 20
		if i+1 < len(maps) && maps[i+1].From == m.To && maps[i+1].Path == "" && maps[i+1].Writable && maps[i+1].To-m.To <= mostZeros {
			ranges = append(ranges, maps[i+1].Range)
		}
	}
	return ranges
}

// Writable returns all writable memory but that of devices, less the given ranges.
func Writable(maps []Mapping, less []Range) (ranges []Range) {
	slices.SortFunc(less, func(a, b Range) int { return cmp.Compare(a.From, b.From) })
	for _, m := range maps {
		isDevice := strings.HasPrefix(m.Path, "/dev/") && !strings.HasPrefix(m.Path, "/dev/zero") && !strings.HasPrefix(m.Path, "/dev/shm/")
		// A library may make its own mapping read-only once it has filled it.
		if !m.Readable || isDevice || !m.Writable && m.Path != "" {
			continue
		}
		rest := m.Range
		for _, hole := range less {
			if hole.To <= rest.From || hole.From >= rest.To {
				continue
			}
			if hole.From > rest.From {
				ranges = append(ranges, Range{rest.From, hole.From})
			}
			rest.From = min(hole.To, rest.To)
		}
		if rest.From < rest.To {
			ranges = append(ranges, rest)
		}
	}
	return ranges
}
