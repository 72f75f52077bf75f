package symbols

import (
	"cmp"
	"debug/elf"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sort"
	"strings"
)

// A file is the program, or one of its libraries. If it cannot be read it has no symbols.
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
	if self, _ := os.Executable(); self == strings.TrimSuffix(path, " (deleted)") {
		if f.object = ""; self != path {
			f.path = fmt.Sprintf("/proc/%d/exe", os.Getpid()) // it has been replaced on disk
		}
	}
	e, err := elf.Open(f.path)
	if err != nil {
		return f
	}
	defer func() { _ = e.Close() }()
	for _, p := range e.Progs {
		if p.Type == elf.PT_LOAD {
			f.segments = append(f.segments, p.ProgHeader)
		}
	}
	if names, _ := e.DynString(elf.DT_SONAME); len(names) == 1 && f.object != "" {
		f.object = names[0]
	}
	static, _ := e.Symbols()
	dynamic, _ := e.DynamicSymbols()
	for _, s := range slices.Concat(static, dynamic) {
		if elf.ST_TYPE(s.Info) == elf.STT_FUNC && s.Size > 0 {
			f.functions = append(f.functions, s)
		}
	}
	// Of several names for one function, the shortest is most often the public one.
	slices.SortFunc(f.functions, func(a, b elf.Symbol) int {
		return cmp.Or(cmp.Compare(a.Value, b.Value), cmp.Compare(len(a.Name), len(b.Name)))
	})
	f.functions = slices.CompactFunc(f.functions, func(a, b elf.Symbol) bool { return a.Value == b.Value })

	usesOperators := slices.ContainsFunc(dynamic, func(s elf.Symbol) bool {
		return s.Section == elf.SHN_UNDEF && (strings.HasPrefix(s.Name, "_Znw") || strings.HasPrefix(s.Name, "_Zdl"))
	})
	f.hidesOperators = f.object != "" && e.Section(".gcc_except_table") != nil && !usesOperators
	return f
}

// address turns an offset into the file into what its symbols count in.
func (f *file) address(offset uint64) uint64 {
	for _, p := range f.segments {
		if offset-p.Off < p.Filesz {
			return offset - p.Off + p.Vaddr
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
