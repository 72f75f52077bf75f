package heap

import (
	"cmp"
	"fmt"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/fallback"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/native"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
	"github.com/dbgheap/dbgheap/runtime/internal/slab"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

// Native returns the source of the blocks that C allocates, for the bridge to connect.
func (h *Heap) Native() *native.Source { return h.native }

// FallBack makes C.malloc's blocks come from the real malloc. It is for the bridge's initialisation.
func (h *Heap) FallBack(real fallback.RealHeap) { h.fallback.Use(real) }

// RunAsLibrary says that no main function will mark the end of start-up.
func (h *Heap) RunAsLibrary() {
	h.inLibrary.Store(true)
	h.refresh()
}

// ReadNotes catches up with what C has done.
func (h *Heap) ReadNotes() {
	if unrace.Enabled {
		defer unrace.Hide().Restore()
	}
	h.readNotes()
}

func (h *Heap) readNotes() {
	if h.native.HasNotes() {
		h.raise(h.takeNotes())
	}
}

// takeNotes carries out the frees that C has made of Go's blocks, and returns the faults that C has met.
func (h *Heap) takeNotes() []ledger.Fault {
	var toAsk []native.GoFree
	faults := h.native.ReadNotes(func(f native.GoFree) []ledger.Fault {
		if h.hook.Load() != nil { // which must not run while the notes are being read
			toAsk = append(toAsk, f)
			return nil
		}
		return h.freeForC(f)
	})
	for _, f := range toAsk {
		if h.askToFree(f.Pointer, &f.Release) || f.Poisoned {
			faults = append(faults, h.freeForC(f)...)
		}
	}
	return faults
}

func (h *Heap) freeForC(f native.GoFree) []ledger.Fault {
	var out ledger.Outcome
	if !h.free(f.Pointer, &f.Release, &out) {
		h.fallback.Return(f.Pointer)
	}
	faults := h.conclude(f.Pointer, &out)
	for i := range faults {
		fault := &faults[i]
		fault.Blame, fault.Late = cmp.Or(fault.Blame, f.Owner), true
	}
	return faults
}

// Passed checks a pointer that is about to be given to C.
func (h *Heap) Passed(s site.Site, addr uintptr) {
	if unrace.Enabled {
		defer unrace.Hide().Restore()
	}
	h.readNotes()
	if slab.IsFreed((*base.Layout)(unsafe.Pointer(base.Find(addr))), addr) || h.native.IsFreed(addr) || h.fallback.InUse() {
		h.usedAfterFree(s, addr)
	}
}

func (h *Heap) usedAfterFree(s site.Site, addr uintptr) {
	f, start, ok := h.native.Describe(addr)
	if b, own := h.findOwn(addr); own && !b.Live() {
		f, start, ok = h.Ledger.Describe(b.Block(), ""), b.Addr, true
	}
	if !ok {
		return
	}
	f.Kind, f.Offset, f.Access = finding.UseAfterFree, int64(addr-start), site.Intern(s).Call()
	f.Notes = append(f.Notes, "that call is about to pass the freed block to C")
	h.raise([]ledger.Fault{{Finding: f}})
}

// LastWords reports what is known when the process is about to die of a signal in C code.
// The address is that of the bad access, or 0, and pc that of the instruction.
func (h *Heap) LastWords(addr, pc uintptr) {
	defer unrace.Hide().Restore()
	report.PinStderr()
	for _, fault := range h.allDamage(ledger.DamageScope{Live: true}) {
		h.blame(&fault)
		report.Record(&fault.Finding)
		report.Print(report.Render(&fault.Finding)) // a test's own output would be lost
	}
	f, start, ok := h.native.Describe(addr)
	if b, own := h.findOwn(addr); own && !b.Is(ledger.Paged) { // dbgheapgen explains those
		f, start, ok = h.Ledger.Describe(b.Block(), ""), b.Addr, true
	}
	if ok {
		f.Kind = "crash"
		f.Notes = append(f.Notes, fmt.Sprintf("the address that faulted is at offset %d of this block", int64(addr-start)))
		report.Print(report.Render(&f))
	}
	if h.native.CrashedInRealHeap(pc) {
		report.Notice("the crash below is in the C library. If the program runs without dbgheap, " +
			"some code may go round the process's free, as under RTLD_DEEPBIND; try DBGHEAP=interpose=0")
	}
}
