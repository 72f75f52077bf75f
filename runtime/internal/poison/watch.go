package poison

import (
	"slices"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

// A Watch is memory that must hold Want, over and over.
type Watch struct {
	Kind   finding.Kind // what it means if it does not
	Mem    []byte
	Want   []byte
	Offset int    // of Mem, from the block's first byte
	Note   string // for the report, if the memory is not plainly the block's
}

// Damage is a Watch that failed.
type Damage struct {
	Kind   finding.Kind
	Offset int64  // of the first changed byte, from the block's first
	Count  int64  // of changed bytes
	Bytes  []byte // from the first changed one on
	Note   string
}

// Check returns the first damage of each kind. Watches of one kind must be adjacent.
func Check(watches []Watch) (found []Damage) {
	for i := range watches {
		w := &watches[i]
		known := len(found) > 0 && found[len(found)-1].Kind == w.Kind
		if !known && !repeats(w.Mem, w.Want) {
			found = append(found, w.measure())
		}
	}
	return found
}

//go:norace
func (w *Watch) measure() Damage {
	d := Damage{Kind: w.Kind, Note: w.Note}
	first, last := 0, 0
	for i, c := range w.Mem {
		if c == w.Want[i%len(w.Want)] {
			continue
		}
		if d.Count == 0 {
			first = i
		}
		last = i
		d.Count++
	}
	d.Offset, d.Bytes = int64(w.Offset+first), Peek(w.Mem[first:last+1], Shown)
	return d
}

// AddTo returns f, a description of the block, as a finding of this damage.
func (d Damage) AddTo(f finding.Finding) finding.Finding {
	f.Kind, f.Offset, f.Damaged, f.Damage = d.Kind, d.Offset, d.Count, d.Bytes
	if d.Note != "" {
		f.Notes = append(slices.Clip(f.Notes), d.Note)
	}
	return f
}
