package heap

import (
	"cmp"
	"slices"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

// Checkpoint returns the totals.
func (h *Heap) Checkpoint() ledger.Totals {
	defer unrace.Hide().Restore()
	h.readNotes()
	return h.Ledger.Totals()
}

// A Moment is a point in the life of the heap: the latest request number of each series.
type Moment struct{ Request, Native int64 }

// EndStartup turns the live Normal blocks into CRT blocks.
func (h *Heap) EndStartup() Moment {
	defer unrace.Hide().Restore()
	h.deliver(h.takeNotes())
	var blocks, bytes int64
	h.eachLive(0, func(b *ledger.Block) {
		if b.Type() != site.Normal {
			return
		}
		if b.SetType(site.CRT); !b.Is(ledger.Covered) {
			blocks, bytes = blocks+1, bytes+int64(b.Size)
		}
	})
	account := h.Ledger.Gather()
	account.Retype(site.Normal, site.CRT, blocks, bytes)
	account.Unlock()
	return Moment{h.Ledger.Totals().Request, h.native.Now()}
}

func (h *Heap) eachLive(since int64, visit func(*ledger.Block)) {
	for _, s := range h.sources {
		s.Live(since, visit)
	}
}

// Info describes a block to the user.
type Info struct {
	Addr    uintptr
	Data    []byte // nil if the memory may be gone
	Head    []byte // a copy of its first bytes
	Size    int
	Use     uint32
	Request int64
	Origin  *site.Origin
	Test    string
}

func (h *Heap) info(b *ledger.Block) Info {
	i := Info{
		Addr: b.Addr, Data: bytesAt(b.Data, b.Size), Head: b.Head(), Size: b.Size, Use: b.Use(), Request: b.Request,
		Origin: site.ByID(b.Origin), Test: h.Ledger.Owners.ByID(b.OwnerID()).Name,
	}
	if !b.Live() {
		i.Use = site.Free
	}
	return i
}

// Lookup describes the block that holds p: a live one, or one kept by DelayFreeMem.
func (h *Heap) Lookup(p unsafe.Pointer) (info Info, ok bool) {
	defer unrace.Hide().Restore()
	h.readNotes()
	visit := func(b *ledger.Block) {
		if (b.Live() || b.Is(ledger.Delayed)) && uintptr(p)-b.Addr < uintptr(max(b.Size, 1)) {
			info, ok = h.info(b), true
		}
	}
	if h.Custom.Find(uintptr(p), func(b *ledger.Block) { info, ok = h.info(b), true }); !ok {
		host{h}.visit(uintptr(p), visit)
	}
	return info, ok
}

// List describes the live blocks of the given types that are newer than request
// number since, newest first.
func (h *Heap) List(since int64, types ...uint32) (list []Info) {
	defer unrace.Hide().Restore()
	h.readNotes()
	h.eachLive(since, func(b *ledger.Block) {
		if !b.Is(ledger.Covered) && b.Request > since && slices.Contains(types, b.Type()) {
			list = append(list, h.info(b))
		}
	})
	slices.SortFunc(list, func(a, b Info) int { return cmp.Compare(b.Request, a.Request) })
	return list
}

// StillLive reports whether the block that i describes is still live.
func (h *Heap) StillLive(i Info) (live bool) {
	defer unrace.Hide().Restore()
	h.readNotes()
	visit := func(b *ledger.Block) { live = live || b.Request == i.Request && b.Live() }
	for _, s := range h.sources {
		s.Find(i.Addr, visit)
	}
	if !live && i.Origin.Allocator != "" { // a handle has no address to be found by
		h.Custom.Live(i.Request-1, visit)
	}
	return live
}

// Live returns all live blocks that Go allocated, grouped by site, largest first.
func (h *Heap) Live() []finding.Finding {
	defer unrace.Hide().Restore()
	h.readNotes()
	return h.liveGroups()
}

func (h *Heap) liveGroups() []finding.Finding {
	return h.group(finding.Live, 0, func(b *ledger.Block) bool { return !b.Droppable })
}

// group returns a finding for each site of the live blocks that are wanted, largest first.
func (h *Heap) group(kind finding.Kind, since int64, want func(*ledger.Block) bool) []finding.Finding {
	groups := ledger.Groups[[2]uint32]{Owners: &h.Ledger.Owners}
	h.eachLive(since, func(b *ledger.Block) {
		if b.Is(ledger.Covered) || !want(b) {
			return
		}
		if f := groups.Add([2]uint32{b.Origin, b.Type()}, b.Record, b.Size); f != nil {
			*f = h.Ledger.Describe(b, kind)
			if f.Data = b.Head(); b.LeakNote != "" {
				f.Notes = append(f.Notes, b.LeakNote)
			}
		}
	})
	return groups.Findings()
}
