package symbols

import (
	"cmp"
	"debug/elf"
	"path/filepath"
	"slices"
	"sort"
)

// A file is the program, or one of its libraries. If it cannot be read it has no symbols.
// ELF's types serve for every format. Offsets count as procmem.Mapping's do.
type file struct {
	path           string
	object         string // as in finding.CFrame
	segments       []elf.ProgHeader
	functions      []elf.Symbol // by address
	hidesOperators bool
}

var files = map[string]*file{} // guarded by known

func open(path string) *file {
	if f := files[path]; f != nil {
		return f
	}
	f := &file{path: path, object: filepath.Base(path)}
	files[path] = f
	f.read()
	// Of several names for one function, the shortest is most often the public one.
	slices.SortFunc(f.functions, func(a, b elf.Symbol) int {
		return cmp.Or(cmp.Compare(a.Value, b.Value), cmp.Compare(len(a.Name), len(b.Name)))
	})
	f.functions = slices.CompactFunc(f.functions, func(a, b elf.Symbol) bool { return a.Value == b.Value })
	return f
}

// address turns an offset into the file into what its symbols count in.
func (f *file) address(offset uint64) uint64 {
	for _, s := range f.segments {
		if offset-s.Off < s.Filesz {
			return offset - s.Off + s.Vaddr
		}
	}
	return offset
}

// function returns the name of the one that holds addr, or "".
func (f *file) function(addr uint64) string {
	i := sort.Search(len(f.functions), func(i int) bool { return f.functions[i].Value > addr }) - 1
	if i < 0 || addr-f.functions[i].Value >= f.functions[i].Size {
		return ""
	}
	return f.functions[i].Name
}
