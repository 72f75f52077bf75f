package symbols

import (
	"debug/elf"
	"debug/pe"
	"os"
	"strings"
)

// read fills in f from a PE file. Its addresses count from the base that it asks to be loaded at.
func (f *file) read() {
	if self, _ := os.Executable(); strings.EqualFold(self, f.path) {
		f.object = ""
	}
	p, err := pe.Open(f.path)
	if err != nil {
		return
	}
	defer func() { _ = p.Close() }()
	header, ok := p.OptionalHeader.(*pe.OptionalHeader64)
	if !ok {
		return
	}
	f.segments = []elf.ProgHeader{{Filesz: uint64(header.SizeOfImage), Vaddr: header.ImageBase}}
	for _, s := range p.Symbols {
		const functionType = 0x20
		if s.Type == functionType && s.SectionNumber >= 1 && int(s.SectionNumber) <= len(p.Sections) {
			// A symbol has no size here, so it lasts until the next one, or its section's end.
			in := p.Sections[s.SectionNumber-1]
			f.functions = append(f.functions, elf.Symbol{Name: s.Name, Value: header.ImageBase + uint64(in.VirtualAddress+s.Value), Size: uint64(in.VirtualSize - s.Value)})
		}
	}
}
