package heap

import (
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/config"
	"github.com/dbgheap/dbgheap/runtime/internal/gort"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

// busy reports whether a call has anything to do before it goes to its source.
func (h *Heap) busy() bool {
	return h.attention.Load() || h.native.HasNotes() || atomic.LoadInt64(&breakAlloc) > 0
}

// tick is what comes before every call.
func (h *Heap) tick() {
	if !h.busy() {
		return
	}
	h.readNotes()
	h.readEnvForTestCache()
	period := h.checkPeriod()
	if period > 0 && h.calls.Add(1) >= period && h.Ledger.Flags()&ledger.AllocMem != 0 {
		h.calls.Store(0)
		h.raise(h.damage(ledger.DamageScope{Live: true}))
	}
}

// admit does all that comes before an allocation, and reports whether it may go
// ahead. For Realloc, old is the block.
func (h *Heap) admit(e *ledger.Entry, r *ledger.Request, old unsafe.Pointer) bool {
	h.tick()
	h.annotate(e, old == nil)
	switch {
	case !h.askToAllocate(e, r, old):
		return false
	case !r.Infallible && h.Ledger.Owners.Planning() && h.Ledger.Owners.Refuses(e.Origin):
		return false
	}
	return h.withinLimit(r.Size - e.Replaces)
}

// annotate adds to an entry what the flags and the stack tell, and stops if this is the allocation to stop at.
func (h *Heap) annotate(e *ledger.Entry, fresh bool) {
	if h.settings.Stack > 0 {
		d := e.Origin.Detail
		d.Stack = site.Capture(int(h.settings.Stack))
		e.Origin = e.Origin.With(d)
	}
	if h.onces.Load() > 0 && site.InStartup() || h.inLibrary.Load() && gort.Initialising() {
		switch e.Type() {
		case site.Normal:
			e.SetType(site.CRT)
		case site.Client:
			e.Bits |= ledger.Exempt
		}
	}
	if fresh && h.Ledger.Flags()&ledger.AllocMem == 0 && e.Type() != site.CRT {
		e.SetType(site.Ignore)
	}
	if request := atomic.LoadInt64(&breakAlloc); request > 0 && h.nextRequest() == request && h.stoppedAt.Swap(request) != request {
		report.Print(fmt.Sprintf("dbgheap: breakalloc: stopping before allocation {%d}\n%s", request, debug.Stack()))
		runtime.Breakpoint()
	}
}

func (h *Heap) nextRequest() int64 { return h.Ledger.Totals().Request + 1 }

func (h *Heap) askToAllocate(e *ledger.Entry, r *ledger.Request, old unsafe.Pointer) bool {
	hook := h.hook.Load()
	if hook == nil {
		return true
	}
	c := Call{Op: OpAlloc, Pointer: old, Size: r.Size, Use: site.Use(e.Origin.Site), Request: h.nextRequest(), CanFail: !r.Infallible}
	if old != nil {
		c.Op = OpRealloc
	}
	return ask(hook, c, e.Origin)
}

// admitFree reports whether a free may go ahead.
func (h *Heap) admitFree(p unsafe.Pointer, r *ledger.Release) bool {
	h.tick()
	return h.askToFree(p, r)
}

func (h *Heap) askToFree(p unsafe.Pointer, r *ledger.Release) bool {
	hook := h.hook.Load()
	if hook == nil {
		return true
	}
	b, known := h.findOwn(uintptr(p))
	return !known || ask(hook, Call{Op: OpFree, Pointer: p, Use: b.Use(), CanFail: true}, r.At)
}

func ask(hook *func(Call) bool, c Call, at *site.Origin) bool {
	c.File, c.Line = site.Position(at.Site)
	defer unrace.Show().Restore()
	unrace.Acquire(unsafe.Pointer(hook))
	return (*hook)(c)
}

const sitesAtLimit = 5

// withinLimit reports whether DBGHEAP's limit leaves room for more bytes. The first
// time that it does not, it shows where the memory is.
func (h *Heap) withinLimit(more int) bool {
	if h.settings.Limit == 0 {
		return true
	}
	t := h.Ledger.Totals()
	if int64(more) <= h.settings.Limit-t.InUse-t.Sizes[site.Free] {
		return true
	}
	h.limitHit.Do(func() {
		groups := h.liveGroups()
		text := fmt.Sprintf("dbgheap: limit=%d is reached, so allocations fail; the largest sites are:\n", h.settings.Limit)
		for _, f := range groups[:min(len(groups), sitesAtLimit)] {
			text += f.Text(finding.Style{})
		}
		report.Print(text)
	})
	return false
}

// readEnvForTestCache makes DBGHEAP part of the key of a cached test result. The go
// command takes the variables that are read while its test log is open, and the log
// opens long after init. So testLog names that file until DBGHEAP has been read in its sight.
func (h *Heap) readEnvForTestCache() {
	name := h.testLog.Load()
	if name == nil {
		return
	}
	// Stat would itself be logged, and make the result depend on the log.
	if _, err := os.Readlink(*name); !os.IsNotExist(err) {
		config.Touch()
		h.testLog.Store(nil)
		h.refresh()
	}
}
