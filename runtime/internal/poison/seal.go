package poison

import "github.com/dbgheap/dbgheap/runtime/finding"

// A Seal watches memory that belongs to the user and must be given back as it was:
// an object in a pool, or a block that is held back from its allocator. The zero
// Seal watches nothing. It keeps its scratch space from one use to the next.
type Seal struct {
	watches  []Watch
	poisoned []byte // the user's bytes that now read as Freed
	saved    []byte // what they held, and then the snapshots
}

// An Extent is the bytes of a value from one offset up to another.
type Extent struct{ From, To int }

// keptScratch is how much more scratch space than it needs a Seal keeps.
const keptScratch = 16 << 10

// Start poisons buffer, and makes room for snapshots of that many bytes in all.
func (s *Seal) Start(buffer []byte, snapshots int) {
	if n := len(buffer) + snapshots; n > cap(s.saved) || cap(s.saved) > 8*n+keptScratch {
		s.saved = make([]byte, 0, n+n/4)
	}
	s.poisoned, s.saved = buffer, append(s.saved[:0], buffer...)
	if len(buffer) > 0 {
		Freed.Fill(buffer)
		s.watches = append(s.watches, Watch{Kind: finding.WriteAfterFree, Mem: buffer, Want: Freed[:]})
	}
}

// Snapshot watches mem, which cannot be poisoned, for any change.
func (s *Seal) Snapshot(mem []byte, offset int, note string) {
	s.saved = append(s.saved, mem...)
	s.watches = append(s.watches, Watch{finding.WriteAfterFree, mem, s.saved[len(s.saved)-len(mem):], offset, note})
}

// Check returns what has been written since Start.
func (s *Seal) Check() []Damage { return Check(s.watches) }

// Watched yields the memory under watch.
func (s *Seal) Watched(yield func([]byte) bool) {
	for i := range s.watches {
		if !yield(s.watches[i].Mem) {
			return
		}
	}
}

// Lift puts the poisoned bytes back, and ends the watch.
func (s *Seal) Lift() {
	copy(s.poisoned, s.saved)
	s.Abandon()
}

// Abandon ends the watch, and leaves the memory alone.
func (s *Seal) Abandon() {
	clear(s.watches)
	s.watches, s.poisoned = s.watches[:0], nil
}
