package native

import (
	"cmp"
	"math"
	"strings"

	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/profile"
	"github.com/dbgheap/dbgheap/runtime/internal/symbols"
)

// Samples returns the live blocks by stack, for a profile. When sampling, the
// figures are estimates. It takes no lock that C needs.
func (s *Source) Samples() (samples []profile.Sample) {
	if !s.sight.Mallocs {
		return nil
	}
	period := s.settings.Sample
	if !s.sight.RealHeap {
		period = 0 // a static link records every block
	}
	bySite := s.inUse(period)
	if period > 0 {
		s.addEverAllocated(bySite)
	}
	var pcs []uintptr
	for id := range bySite {
		pcs = append(pcs, s.siteOf(id).pcs...)
	}
	symbols.Name(pcs) // all at once, which is much quicker than site by site

	for id, sample := range bySite {
		if period == 0 {
			sample.AllocObjects, sample.AllocBytes = sample.InUseObjects, sample.InUseBytes
		}
		sample.Stack = s.siteOf(id).profileStack()
		samples = append(samples, *sample)
	}
	return samples
}

func (s *Source) inUse(period int64) map[uint32]*profile.Sample {
	defer s.keepMapped()()
	bySite := map[uint32]*profile.Sample{}
	var last *profile.Sample
	lastSite := uint32(0)
	for b := range s.blocks(math.MinInt64) {
		if !b.Live() || b.Is(ledger.Covered) || b.Request < 0 && period > 0 {
			continue
		}
		if b.Origin != lastSite {
			bySite[b.Origin] = cmp.Or(bySite[b.Origin], new(profile.Sample))
			last, lastSite = bySite[b.Origin], b.Origin
		}
		size := int64(b.Size)
		weight := max(size, period)
		if b.Is(twice) {
			weight *= 2
		}
		last.InUseBytes += weight
		last.InUseObjects += max(weight/max(size, 1), 1)
	}
	return bySite
}

func (s *Source) addEverAllocated(bySite map[uint32]*profile.Sample) {
	for id, end := uint32(firstTrace), s.shared.tracesUsed.Load(); id < end; {
		t := s.shared.trace(id)
		if t.count == 0 {
			break // a thread is still writing it
		}
		if bytes := t.sampledBytes.Load(); bytes > 0 {
			bySite[id] = cmp.Or(bySite[id], new(profile.Sample))
			bySite[id].AllocBytes, bySite[id].AllocObjects = bytes, t.sampledBlocks.Load()
		}
		id += t.units()
	}
}

func (c *callSite) profileStack() (stack []profile.Frame) {
	for _, f := range c.frames(len(c.pcs)) {
		if !strings.HasPrefix(f.Func, "dbgheap_") { // C.malloc, when sampling
			stack = append(stack, profile.Frame{Func: cmp.Or(f.Func, f.Object, "unknown"), File: cmp.Or(f.File, f.Object), Line: f.Line})
		}
	}
	for _, line := range c.Lines {
		stack = append(stack, profile.Frame{Func: line.Func, File: line.File, Line: line.Line})
	}
	return stack
}
