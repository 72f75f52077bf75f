package heap

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/config"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

// An Op is what a hook is asked about, with the CRT's values.
type Op int

// The operations.
const (
	OpAlloc Op = iota + 1
	OpRealloc
	OpFree
)

// A Call is what the allocation hook sees.
type Call struct {
	Op      Op
	Pointer unsafe.Pointer
	Size    int
	Use     uint32
	Request int64
	File    string
	Line    int
	CanFail bool
}

// control is all that can make a call take the slow way.
type control struct {
	// attention is set while any of the rest is in force.
	attention  atomic.Bool
	refreshing sync.Mutex

	hook      atomic.Pointer[func(Call) bool]
	calls     atomic.Uint32 // since the last periodic check
	onces     atomic.Int32  // calls of RunOnce under way
	testLog   atomic.Pointer[string]
	inLibrary atomic.Bool
	stoppedAt atomic.Int64
	limitHit  sync.Once
}

// breakAlloc is the request number to stop before. Users set it from a
// debugger, so its name is part of the interface (docs/debugger.md).
var breakAlloc = report.Settings.BreakAlloc

func flagsOf(c config.Config) uint32 {
	flags := ledger.AllocMem | uint32(c.CheckEvery)<<16
	for bit, on := range map[uint32]bool{
		ledger.DelayFreeMem: c.DelayFree, ledger.CheckAlways: c.CheckAlways,
		ledger.CheckCRT: c.CheckCRT, ledger.LeakCheck: c.LeakCheck,
	} {
		if on {
			flags |= bit
		}
	}
	return flags
}

func (h *Heap) startControl() {
	for _, arg := range os.Args {
		if name, ok := strings.CutPrefix(arg, "-test.testlogfile="); ok {
			h.testLog.Store(&name)
		}
	}
	h.refresh()
}

// refresh follows every change to what it reads.
func (h *Heap) refresh() {
	h.refreshing.Lock()
	defer h.refreshing.Unlock()
	set := h.settings.Stack > 0 || h.settings.Limit > 0 || h.inLibrary.Load()
	flagged := h.checkPeriod() > 0 || h.Ledger.Flags()&ledger.AllocMem == 0
	running := h.onces.Load() > 0 || h.Ledger.Owners.Planning() || h.testLog.Load() != nil
	h.attention.Store(set || flagged || running || h.hook.Load() != nil)
}

func (h *Heap) checkPeriod() uint32 {
	flags := h.Ledger.Flags()
	if flags&ledger.CheckAlways != 0 {
		return 1
	}
	return flags >> 16
}

// Flags returns the flag word.
func (h *Heap) Flags() uint32 {
	defer unrace.Hide().Restore()
	return h.Ledger.Flags()
}

// SetFlags replaces the flag word, unless the new one has an unknown bit.
func (h *Heap) SetFlags(f uint32) (previous uint32, err error) {
	defer unrace.Hide().Restore()
	if bad := f & 0xFFFF &^ ledger.KnownFlags; bad != 0 {
		return h.Ledger.Flags(), fmt.Errorf("dbgheap: SetDbgFlag: unknown flag bits %#x; the flags are unchanged", bad)
	}
	h.readNotes()
	previous = h.Ledger.SetFlags(f)
	h.calls.Store(0)
	h.refresh()
	return previous, nil
}

// SetAllocHook sets the hook that may refuse a call.
func (h *Heap) SetAllocHook(hook func(Call) bool) {
	defer unrace.Hide().Restore()
	h.readNotes()
	if hook == nil {
		h.hook.Store(nil)
	} else {
		unraceHandOver(&hook)
		h.hook.Store(&hook)
	}
	h.native.LeaveFreesToGo(hook != nil)
	h.refresh()
}

// unraceHandOver lets a hook see what was written before it was set. See ask.
func unraceHandOver(hook *func(Call) bool) {
	defer unrace.Show().Restore()
	unrace.Release(unsafe.Pointer(hook))
}

// SetBreakAlloc sets the request number to stop before.
func (h *Heap) SetBreakAlloc(request int64) (previous int64) {
	defer unrace.Hide().Restore()
	h.stoppedAt.Store(0)
	return atomic.SwapInt64(&breakAlloc, request)
}

// RunOnce calls f, the function of a package-level sync.Once. What it allocates
// is start-up memory.
func (h *Heap) RunOnce(f func()) {
	h.addOnces(1)
	defer h.addOnces(-1)
	site.RunAsStartup(f)
}

func (h *Heap) addOnces(n int32) {
	defer unrace.Hide().Restore()
	h.onces.Add(n)
	h.refresh()
}
