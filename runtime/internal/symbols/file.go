package symbols

import (
	"cmp"
	"path/filepath"
	"slices"
	"sort"
)

// A file is the program, or one of its libraries. If it cannot be read it has no symbols.
type file struct {
	path           string
	object         string // as in finding.CFrame
	segments       []segment
	functions      []function // by address
	hidesOperators bool
}

// A segment is a part of a file that is mapped. Its offset counts as procmem.Mapping's does.
type segment struct{ offset, size, addr uint64 }

type function struct {
	name       string
	addr, size uint64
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
	slices.SortFunc(f.functions, func(a, b function) int {
		return cmp.Or(cmp.Compare(a.addr, b.addr), cmp.Compare(len(a.name), len(b.name)))
	})
	f.functions = slices.CompactFunc(f.functions, func(a, b function) bool { return a.addr == b.addr })
	return f
}

// address turns an offset into the file into what its symbols count in.
func (f *file) address(offset uint64) uint64 {
	for _, s := range f.segments {
		if offset-s.offset < s.size {
			return offset - s.offset + s.addr
		}
	}
	return offset
}

// function returns the name of the one that holds addr, or "".
func (f *file) function(addr uint64) string {
	i := sort.Search(len(f.functions), func(i int) bool { return f.functions[i].addr > addr }) - 1
	if i < 0 || addr-f.functions[i].addr >= f.functions[i].size {
		return ""
	}
	return f.functions[i].name
}
