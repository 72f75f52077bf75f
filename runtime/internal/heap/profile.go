package heap

import (
	"cmp"
	"io"

	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/profile"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

// WriteProfile writes the live blocks of every kind as a pprof heap profile.
func (h *Heap) WriteProfile(w io.Writer) error {
	return profile.Write(w, h.samples(), h.settings.Sample)
}

func (h *Heap) samples() []profile.Sample {
	defer unrace.Hide().Restore()
	h.deliver(h.takeNotes())
	byOrigin := map[uint32]*profile.Sample{}
	var last *profile.Sample
	lastOrigin := uint32(0)
	count := func(b *ledger.Block) {
		if b.Is(ledger.Covered) || b.Droppable {
			return
		}
		if b.Origin != lastOrigin {
			if byOrigin[b.Origin] == nil {
				byOrigin[b.Origin] = new(profile.Sample)
			}
			last, lastOrigin = byOrigin[b.Origin], b.Origin
		}
		last.InUseObjects++
		last.InUseBytes += int64(b.Size)
	}
	h.guarded.Survey(count) // the one source that can be too large to lock for a whole walk
	for _, s := range h.sources[1:] {
		s.Live(0, count)
	}

	samples := h.native.Samples()
	for id, sample := range byOrigin {
		sample.AllocObjects, sample.AllocBytes = sample.InUseObjects, sample.InUseBytes
		for _, line := range site.ByID(id).Frames() {
			sample.Stack = append(sample.Stack, profile.Frame{Func: cmp.Or(line.Func, line.File), File: line.File, Line: line.Line})
		}
		samples = append(samples, *sample)
	}
	return samples
}

// Profiles are written from the start, since a library has no main to start them.
func init() {
	if dir := report.Settings.Profile; dir != "" {
		profile.Every(dir, report.Settings.ProfileEvery, Process.WriteProfile, func(text string) { report.Notice("%s", text) })
	}
}
