package poison

import (
	"testing"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

func TestEveryChangedByteIsFound(t *testing.T) {
	for _, size := range []int{1, 17, len(Freed), 3*len(Freed) + 5} {
		mem := make([]byte, size)
		watch := []Watch{{Kind: finding.WriteAfterFree, Mem: mem, Want: Freed[:], Offset: 100}}
		for _, at := range []int{0, size / 2, size - 1} {
			if Freed.Fill(mem); !Freed.Fills(mem) || Check(watch) != nil {
				t.Fatalf("%d filled bytes are damaged", size)
			}
			mem[at] = 7
			if got := Check(watch); Freed.Fills(mem) || len(got) != 1 || got[0].Offset != int64(100+at) || got[0].Count != 1 || got[0].Bytes[0] != 7 {
				t.Errorf("byte %d of %d: %+v", at, size, got)
			}
		}
	}
}

func TestSealPutsBackWhatItPoisoned(t *testing.T) {
	var seal Seal
	buffer, object := []byte("buffer"), []byte("object")
	seal.Start(buffer, len(object))
	seal.Snapshot(object, 0, "a note")
	if !Freed.Fills(buffer) || string(object) != "object" || seal.Check() != nil {
		t.Fatalf("sealed: %q, %q", buffer, object)
	}
	object[2] = 'x'
	if got := seal.Check(); len(got) != 1 || got[0].Offset != 2 || got[0].Note != "a note" {
		t.Errorf("got %+v", got)
	}
	if seal.Lift(); string(buffer) != "buffer" || seal.Check() != nil {
		t.Errorf("lifted: %q", buffer)
	}
}
