// Package symbols names the C, C++ and Rust code at an address of a program or a
// shared library. The runtime has no demangler, and should not link a DWARF reader
// into the user's program, so it asks dbgheapgen.
package symbols

import (
	"cmp"
	"debug/dwarf"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/ianlancetaylor/demangle"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

// Serve answers one request, as finding.SymbolizerVariable describes it. What cannot
// be named gets an empty frame. Object is left to the caller, who knows which file
// is the program.
func Serve(in io.Reader, out io.Writer) error {
	var addresses []finding.CodeAddress
	if err := json.NewDecoder(in).Decode(&addresses); err != nil {
		return fmt.Errorf("%s is for the runtime's own use: %w", finding.SymbolizeCommand, err)
	}
	objects := map[string]*object{}
	frames := make([]finding.CFrame, len(addresses))
	for i, a := range addresses {
		if objects[a.Path] == nil {
			objects[a.Path] = open(a.Path)
		}
		frames[i] = objects[a.Path].frame(a.Addr)
	}
	return json.NewEncoder(out).Encode(frames)
}

// Demangle returns a C++ or Rust name as its source spells it, without parameters.
// Any other name is returned as it is.
func Demangle(name string) string {
	const maxLength = 10 // as a power of two; templates can expand without bound
	plain, err := demangle.ToString(name, demangle.NoParams, demangle.NoClones, demangle.MaxLength(maxLength))
	if err != nil {
		return name
	}
	return plain
}

// A function covers the addresses from start up to end.
type function struct {
	name       string
	start, end uint64
}

// An object is what is known of one file.
type object struct {
	functions []function  // by start; of those that share one, the best name is first
	debug     *dwarf.Data // may be nil
}

// open returns an empty object for a file that it cannot read.
func open(path string) *object {
	o := cmp.Or(openELF(path), openPE(path), new(object))
	underscores := func(f function) int { return len(f.name) - len(strings.TrimLeft(f.name, "_")) }
	slices.SortFunc(o.functions, func(a, b function) int { // strdup, and not __strdup
		return cmp.Or(cmp.Compare(a.start, b.start), cmp.Compare(underscores(a), underscores(b)), cmp.Compare(a.name, b.name))
	})
	o.functions = slices.CompactFunc(o.functions, func(a, b function) bool { return a.start == b.start })
	return o
}

func (o *object) frame(addr uint64) (frame finding.CFrame) {
	i, found := slices.BinarySearchFunc(o.functions, addr, func(f function, addr uint64) int { return cmp.Compare(f.start, addr) })
	if !found {
		i--
	}
	// In a stripped library, the nearest name before an address is often another function's.
	if i >= 0 && addr < o.functions[i].end {
		frame.Func = Demangle(withoutCloneSuffix(o.functions[i].name))
	}
	frame.File, frame.Line = o.line(addr)
	return frame
}

// withoutCloneSuffix turns the compiler's parse.part.0 or parse.cold into parse.
func withoutCloneSuffix(name string) string {
	for _, suffix := range []string{".part.", ".isra.", ".constprop.", ".cold", ".lto_priv.", ".llvm."} {
		name, _, _ = strings.Cut(name, suffix)
	}
	return name
}

func (o *object) line(addr uint64) (file string, line int) {
	if o.debug == nil {
		return "", 0
	}
	unit, err := o.debug.Reader().SeekPC(addr)
	if err != nil {
		return "", 0
	}
	table, err := o.debug.LineReader(unit)
	if err != nil || table == nil {
		return "", 0
	}
	// LineReader.SeekPC takes the table to be sorted, which it is not when functions
	// have sections of their own.
	var row, next dwarf.LineEntry
	for row.EndSequence = true; table.Next(&next) == nil; row = next {
		if covers := !row.EndSequence && row.Address <= addr && addr < next.Address; covers && row.File != nil {
			return row.File.Name, row.Line
		}
	}
	return "", 0
}
