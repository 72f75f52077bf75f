package pool

import (
	"slices"
	"strings"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/ref"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

// Under -race, Put has another goroutine pretend to write to the object. Only Get
// orders anything after that write, so the detector reports any other access, even
// one by the goroutine that made the Put.

// memory returns the bytes that nobody may touch while it rests: those that are
// sealed, and the elements of the slice fields that are named.
func (it *item) memory(ownedFields string) [][]byte {
	memory := slices.Collect(it.seal.Watched)
	for name := range strings.FieldsFuncSeq(ownedFields, func(r rune) bool { return r == ',' }) {
		if r := ref.Field(it.value, name); r.Value == nil && cap(r.Buffer) > 0 {
			memory = append(memory, r.Buffer[:max(len(r.Buffer), min(cap(r.Buffer), spareWatched))])
		}
	}
	return memory
}

// mark returns when the pretended write has been made.
func (it *item) mark(memory [][]byte) {
	it.races = racesReported()
	done := make(chan struct{})
	hidden := unrace.Show() // the write comes after all that this goroutine has done
	go objectWasPutInPool(it, memory, done)
	hidden.Restore()
	<-done
}

// objectWasPutInPool has the name that the detector's report shows. dbgheapgen looks for it.
//
//go:noinline
func objectWasPutInPool(it *item, memory [][]byte, done chan struct{}) {
	for _, b := range memory {
		unrace.Write(b)
	}
	unrace.Release(unsafe.Pointer(it))
	defer unrace.Hide().Restore()
	close(done)
}

// spent reports whether the detector may have reported a race on it while it rested.
// The detector ignores later reads of such memory, so reusing it would hide them.
func (it *item) spent() bool { return unrace.Enabled && it.races != racesReported() }

// acquire orders the calling goroutine after the Put.
func (it *item) acquire() {
	if unrace.Enabled {
		defer unrace.Show().Restore()
		unrace.Acquire(unsafe.Pointer(it))
	}
}
