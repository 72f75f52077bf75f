package dbgheap

import "io"

// A MemState is a summary of the heap at one moment, or a difference of two.
type MemState struct {
	Counts, Sizes           [MaxBlocks]int64 // blocks and bytes, by block type
	HighWater, InUse, Total int64            // bytes: the peak, now, and ever allocated

	request int64
}

// MemCheckpoint returns the present state, in constant time.
func MemCheckpoint() MemState { return memCheckpoint() }

// MemDifference returns after minus before. It reports whether the Normal or
// Client blocks differ in count or bytes; with [CheckCRT], the CRT blocks too.
func MemDifference(before, after MemState) (diff MemState, differs bool) {
	return memDifference(before, after)
}

// MemDumpStatistics prints s.
func MemDumpStatistics(s MemState) { memDumpStatistics(s) }

// MemDumpAllObjectsSince prints the live Normal and Client blocks that were
// allocated after checkpoint s, newest first; with [CheckCRT], the CRT blocks too.
// A nil s, or a difference, means since the start.
func MemDumpAllObjectsSince(s *MemState) { memDumpAllObjectsSince(s) }

// DumpMemoryLeaks prints what MemDumpAllObjectsSince(nil) would, under a banner,
// if there is any such block. It reports whether there is.
func DumpMemoryLeaks() bool { return dumpMemoryLeaks() }

// WriteLiveBlocks writes the live blocks to w, one JSON line for each site, for
// "dbgheapgen report" to turn into text or a pprof profile.
func WriteLiveBlocks(w io.Writer) error { return writeLiveBlocks(w) }

// WriteProfile writes the live blocks, C's included, as a heap profile for "go tool
// pprof". It holds no block's contents. The release build writes nothing.
func WriteProfile(w io.Writer) error { return writeProfile(w) }

// CheckMemory checks the guards of every block and the fill of every freed one.
// It reports what it finds and returns it as an error. It repairs nothing and does
// not panic. Nothing is checked while [AllocMem] is off.
func CheckMemory() error { return checkMemory() }

// AtExit checks for damage and, under [LeakCheck], for leaks. Defer it in a main
// function that dbgheapgen does not rewrite.
func AtExit() { atExit() }
