package symbols

import (
	"debug/elf"
	"testing"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

func TestFunctionsAreFoundByAddress(t *testing.T) {
	f := file{
		segments:  []elf.ProgHeader{{Off: 0x1000, Vaddr: 0x5000, Filesz: 0x100}},
		functions: []elf.Symbol{{Name: "first", Value: 0x5000, Size: 0x10}, {Name: "second", Value: 0x5020, Size: 0x10}},
	}
	for offset, want := range map[uint64]string{0xFFF: "", 0x1000: "first", 0x100F: "first", 0x1010: "", 0x1028: "second", 0x1030: ""} {
		if got := f.function(f.address(offset)); got != want {
			t.Errorf("%#x: got %q, want %q", offset, got, want)
		}
	}
}

func TestAnAddressInNoFileHasNoName(t *testing.T) {
	if got := Name([]uintptr{4096}); len(got) != 1 || got[0] != (finding.CFrame{}) || MayHideOperators(4096) {
		t.Error(got)
	}
}
