//go:build !windows

package symbols

import (
	"debug/elf"
	"fmt"
	"os"
	"slices"
	"strings"
)

// read fills in f from an ELF file.
func (f *file) read() {
	if self, _ := os.Executable(); self == strings.TrimSuffix(f.path, " (deleted)") {
		if f.object = ""; self != f.path {
			f.path = fmt.Sprintf("/proc/%d/exe", os.Getpid()) // it has been replaced on disk
		}
	}
	e, err := elf.Open(f.path)
	if err != nil {
		return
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

	usesOperators := slices.ContainsFunc(dynamic, func(s elf.Symbol) bool {
		return s.Section == elf.SHN_UNDEF && (strings.HasPrefix(s.Name, "_Znw") || strings.HasPrefix(s.Name, "_Zdl"))
	})
	f.hidesOperators = f.object != "" && e.Section(".gcc_except_table") != nil && !usesOperators
}
