package symbols

import (
	"debug/elf"
	"debug/pe"
	"slices"
	"strings"
)

// openELF returns nil if the file is not ELF.
func openELF(path string) *object {
	f, err := elf.Open(path)
	if err != nil {
		return nil
	}
	defer func() { _ = f.Close() }()
	o := new(object)
	o.debug, _ = f.DWARF() // each of these three may have been stripped
	static, _ := f.Symbols()
	dynamic, _ := f.DynamicSymbols()
	for _, s := range slices.Concat(static, dynamic) {
		if elf.ST_TYPE(s.Info) != elf.STT_FUNC || s.Section == elf.SHN_UNDEF || s.Size == 0 {
			continue
		}
		if f.Machine == elf.EM_ARM {
			s.Value &^= 1 // the mark of Thumb code
		}
		name, _, _ := strings.Cut(s.Name, "@") // its version
		o.functions = append(o.functions, function{name, s.Value, s.Value + s.Size})
	}
	return o
}

// openPE returns nil if the file is not PE. Its addresses count from the image base
// that the file asks for, as its debug information does.
func openPE(path string) *object {
	f, err := pe.Open(path)
	if err != nil {
		return nil
	}
	defer func() { _ = f.Close() }()
	var base uint64
	var decoration string
	switch h := f.OptionalHeader.(type) {
	case *pe.OptionalHeader64:
		base = h.ImageBase
	case *pe.OptionalHeader32:
		base, decoration = uint64(h.ImageBase), "_"
	}
	o := new(object)
	o.debug, _ = f.DWARF() // it may have been stripped
	for _, s := range f.Symbols {
		const functionType = 0x20
		if s.Type != functionType || s.SectionNumber < 1 || int(s.SectionNumber) > len(f.Sections) {
			continue
		}
		// A symbol has no size here, so it lasts until the next one, or its section's end.
		section := f.Sections[s.SectionNumber-1]
		start := base + uint64(section.VirtualAddress)
		o.functions = append(o.functions, function{strings.TrimPrefix(s.Name, decoration), start + uint64(s.Value), start + uint64(section.VirtualSize)})
	}
	return o
}
