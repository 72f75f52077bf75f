package sysmem

import (
	"bytes"
	"os"
	"testing"
	"unsafe"
)

func TestMapGivesZeroedPages(t *testing.T) {
	b := Map(int(3 * PageSize))
	defer Unmap(b)
	if uintptr(unsafe.Pointer(&b[0]))%PageSize != 0 || bytes.Count(b, []byte{0}) != int(3*PageSize) {
		t.Fatalf("%d bytes at %p", len(b), b)
	}
	b[0], b[PageSize] = 1, 1
	if Discard(b[PageSize:]) && (b[0] != 1 || b[PageSize] != 0) {
		t.Error("Discard took the wrong pages")
	}
}

func TestScratchFileCanBeReadBack(t *testing.T) {
	f, err := ScratchFile()
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _, _ = f.Close(), os.Remove(f.Name()) }()
	got := make([]byte, 4)
	_, _ = f.WriteString("text")
	if _, err := f.ReadAt(got, 0); err != nil || string(got) != "text" {
		t.Errorf("%q, %v", got, err)
	}
}
