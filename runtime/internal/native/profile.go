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
	var bySite map[uint32]*profile.Sample
	if s.settings.Sample > 0 && s.sight.RealHeap { // a static link records every block
		bySite = s.estimates()
	} else {
		bySite = s.inUse()
	}
	var pcs []uintptr
	for id := range bySite {
		pcs = append(pcs, s.siteOf(id).pcs...)
	}
	symbols.Name(pcs) // all at once, which is much quicker than site by site

	for id, sample := range bySite {
		sample.Stack = s.siteOf(id).profileStack()
		samples = append(samples, *sample)
	}
	return samples
}

// inUse adds up the live blocks. Of the freed ones nothing is known.
func (s *Source) inUse() map[uint32]*profile.Sample {
	defer s.keepMapped()()
	bySite := map[uint32]*profile.Sample{}
	var last *profile.Sample
	lastSite := uint32(0)
	for b := range s.blocks(math.MinInt64) {
		if !b.Live() || b.Is(ledger.Covered) {
			continue
		}
		if b.Origin != lastSite {
			bySite[b.Origin] = cmp.Or(bySite[b.Origin], new(profile.Sample))
			last, lastSite = bySite[b.Origin], b.Origin
		}
		last.InUseBytes += int64(b.Size)
		last.InUseObjects++
		last.AllocBytes, last.AllocObjects = last.InUseBytes, last.InUseObjects
	}
	return bySite
}

// estimates returns what the samples of each site stand for.
func (s *Source) estimates() map[uint32]*profile.Sample {
	bySite := map[uint32]*profile.Sample{}
	read := func(id uint32) {
		if t := s.shared.trace(id); t.ever.bytes.Load() > 0 {
			bySite[id] = &profile.Sample{
				InUseBytes: t.live.bytes.Load(), InUseObjects: t.live.blocks.Load(),
				AllocBytes: t.ever.bytes.Load(), AllocObjects: t.ever.blocks.Load(),
			}
		}
	}
	read(unknownTrace)
	for id, end := uint32(firstTrace), s.shared.tracesUsed.Load(); id < end; id += s.shared.trace(id).units() {
		if s.shared.trace(id).count == 0 {
			break // a thread is still writing it
		}
		read(id)
	}
	return bySite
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
