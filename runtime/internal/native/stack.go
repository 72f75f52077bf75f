package native

import (
	"runtime"
	"slices"

	"github.com/dbgheap/dbgheap/runtime/internal/gort"
	"github.com/dbgheap/dbgheap/runtime/internal/procmem"
)

// Inside malloc, C gets from the thread's g to the Go stack by way of g.m, m.curg and
// curg.syscallbp. Those fields move from release to release, so each is found by
// looking, during a cgo call, for a value that it is known to hold.

const (
	gWords = 52  // no g is smaller
	mWords = 128 // nor any m
)

// findStacks tells C the offsets, and reports whether it then reads a stack rightly.
func (s *Source) findStacks() bool {
	if gort.ThreadG() == 0 {
		return false
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	self := uintptr(gort.G())
	var g, g0 [gWords]uintptr
	s.calls.Peek(g0[:], s.calls.ThreadG(gort.ThreadG()))
	s.calls.Peek(g[:], self)

	// The first four words are the bounds of the stack and its guards.
	gM := find(4, gWords, func(i int) bool { return g[i] != 0 && g[i] == g0[i] })
	onStack := func(i int) bool { return g[0] <= g[i] && g[i] < g[1] }
	sp := find(gM+1, gWords-2, func(i int) bool { return onStack(i) && g[i+1] != 0 && !onStack(i+1) && onStack(i+2) })
	if gM == 0 || sp == 0 {
		return false
	}
	var before, after [mWords]uintptr
	s.calls.Peek(before[:], g[gM])
	s.calls.Peek(after[:], g[gM])
	curg := find(1, mWords, func(i int) bool { return after[i] == self })
	// m.ncgocall counts the calls, and m.ncgo, which follows it, those under way.
	count := find(curg+1, mWords-1, func(i int) bool { return after[i] == before[i]+1 && uint32(after[i+1]) == 1 })
	if curg == 0 || count == 0 {
		return false
	}

	sh := s.shared
	sh.gM, sh.gSyscallSP, sh.mCurg, sh.mNCgoCall = uintptr(gM)*wordSize, uintptr(sp)*wordSize, uintptr(curg)*wordSize, uintptr(count)*wordSize
	if sh.threadG.Store(gort.ThreadG()); !s.readsStack() {
		sh.threadG.Store(0)
		return false
	}
	return true
}

// find returns the first index in a range that matches, or 0.
func find(from, to int, matches func(int) bool) int {
	for i := from; i < to; i++ {
		if matches(i) {
			return i
		}
	}
	return 0
}

//go:noinline
func (s *Source) readsStack() bool {
	var caller [1]uintptr
	runtime.Callers(2, caller[:])
	return slices.Contains(s.shared.trace(s.calls.GoStack()).words(), caller[0])
}

// runsOnlyGo reports whether the thread whose m this is has no C frames on its stack.
// If so, it returns the bounds of that stack.
func (s *Source) runsOnlyGo(m uintptr) (stack procmem.Range, ok bool) {
	if s.noStacks {
		return stack, false
	}
	g0 := procmem.Word(m)
	inCall := uint32(procmem.Word(m+s.shared.mNCgoCall+8)) != 0
	startedByGo := g0 != 0 && procmem.Word(g0+s.shared.gM+2*wordSize) != 0 // as is_go_thread in cbridge/internal.h
	if inCall || !startedByGo {
		return stack, false
	}
	return procmem.Range{From: procmem.Word(g0), To: procmem.Word(g0 + wordSize)}, true
}
