package heap

import (
	"fmt"
	"sync/atomic"
	"unsafe"
)

// The bits of the flag word, with the CRT's values. The upper half is the check frequency.
const (
	AllocMem     = 0x01
	DelayFreeMem = 0x02
	CheckAlways  = 0x04
	CheckCRT     = 0x10
	LeakCheck    = 0x20

	knownFlags = AllocMem | DelayFreeMem | CheckAlways | CheckCRT | LeakCheck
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

var (
	flags     uint32
	calls     uint32 // since the last periodic check
	allocHook func(Call) bool

	// attention is set while any call has work to do before it takes the lock.
	attention atomic.Bool
	// ordinary is set while no setting rules out the hot path.
	ordinary bool
)

func init() {
	flags = AllocMem | uint32(settings.CheckEvery)<<16
	for bit, on := range map[uint32]bool{
		DelayFreeMem: settings.DelayFree, CheckAlways: settings.CheckAlways,
		CheckCRT: settings.CheckCRT, LeakCheck: settings.LeakCheck,
	} {
		if on {
			flags |= bit
		}
	}
	breakAlloc = settings.BreakAlloc
	refreshAttention()
}

func refreshAttention() {
	attention.Store(allocHook != nil || checkPeriod() > 0 || runningOnces > 0 || settings.Stack > 0 || testLog != "")
	ordinary = !attention.Load() && flags&(AllocMem|DelayFreeMem) == AllocMem && !settings.Pages && settings.Limit == 0 && realHeap == nil
}

func checkPeriod() uint32 {
	if flags&CheckAlways != 0 {
		return 1
	}
	return flags >> 16
}

// Flags returns the flag word.
func Flags() uint32 {
	mu.Lock()
	defer mu.Unlock()
	return flags
}

// SetFlags replaces the flag word, unless the new one has an unknown bit.
func SetFlags(f uint32) (previous uint32, err error) {
	mu.Lock()
	defer mu.Unlock()
	if bad := f & 0xFFFF &^ knownFlags; bad != 0 {
		return flags, fmt.Errorf("dbgheap: SetDbgFlag: unknown flag bits %#x; the flags are unchanged", bad)
	}
	previous, flags, calls = flags, f, 0
	refreshAttention()
	return previous, nil
}

// SetAllocHook sets the hook that may refuse a call.
func SetAllocHook(hook func(Call) bool) {
	mu.Lock()
	defer mu.Unlock()
	allocHook = hook
	refreshAttention()
}

// countCall runs the periodic check when it is due.
func countCall() {
	mu.Lock()
	if period := checkPeriod(); period > 0 {
		if calls++; calls >= period && flags&AllocMem != 0 {
			calls = 0
			inspectAll(false)
		}
	}
	unlock()
	readEnvForTestCache()
}
