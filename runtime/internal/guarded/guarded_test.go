package guarded

import (
	"runtime/debug"
	"testing"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
	"github.com/dbgheap/dbgheap/runtime/internal/slab"
	"github.com/dbgheap/dbgheap/runtime/internal/sysmem"
)

var here = site.Intern(site.At("guarded_test.go", 1))

// A rig is a heap with a quarantine of 1,000 bytes.
type rig struct{ *Source }

func newRig() rig { return rig{New(ledger.New(ledger.AllocMem), 1000)} }

func (r rig) alloc(size, align int) unsafe.Pointer {
	e := ledger.NewEntry(here, ledger.FamilyMalloc)
	return r.Alloc(&e, &ledger.Request{Size: size, Align: align})
}

func (r rig) freeAs(p unsafe.Pointer, family ledger.Family, use uint32) []ledger.Fault {
	var out ledger.Outcome
	r.Free(base.Find(uintptr(p)), p, &ledger.Release{At: here, Family: family, Use: use}, &out)
	return out.Faults
}

func (r rig) free(p unsafe.Pointer) []ledger.Fault {
	return r.freeAs(p, ledger.FamilyMalloc, ledger.AnyUse)
}

func (r rig) flush() (faults []ledger.Fault) {
	for range 10 {
		faults = append(faults, r.free(r.alloc(500, 0))...)
	}
	return faults
}

func poke(p unsafe.Pointer, offset int) { *(*byte)(unsafe.Add(p, offset)) = 1 }

func TestEachFaultIsFoundOnce(t *testing.T) {
	check := ledger.DamageScope{Live: true}
	for name, c := range map[string]struct {
		want finding.Kind
		do   func(r rig, p unsafe.Pointer) []ledger.Fault
	}{
		"correct":           {"", func(r rig, p unsafe.Pointer) []ledger.Fault { poke(p, 0); poke(p, 23); return r.free(p) }},
		"overrun":           {finding.Overrun, func(r rig, p unsafe.Pointer) []ledger.Fault { poke(p, 24); return r.free(p) }},
		"underrun":          {finding.Underrun, func(r rig, p unsafe.Pointer) []ledger.Fault { poke(p, -1); return r.free(p) }},
		"overrun, live":     {finding.Overrun, func(r rig, p unsafe.Pointer) []ledger.Fault { poke(p, 24); return r.Damage(check) }},
		"write, on leaving": {finding.WriteAfterFree, func(r rig, p unsafe.Pointer) []ledger.Fault { r.free(p); poke(p, 9); return r.flush() }},
		"write, in a check": {finding.WriteAfterFree, func(r rig, p unsafe.Pointer) []ledger.Fault { r.free(p); poke(p, 9); return r.Damage(check) }},
		"twice":             {finding.DoubleFree, func(r rig, p unsafe.Pointer) []ledger.Fault { r.free(p); return r.free(p) }},
		"interior":          {finding.InvalidFree, func(r rig, p unsafe.Pointer) []ledger.Fault { return r.free(unsafe.Add(p, 4)) }},
		"never used":        {finding.InvalidFree, func(r rig, p unsafe.Pointer) []ledger.Fault { return r.free(unsafe.Add(p, 48*200)) }},
		"family":            {finding.MismatchedFree, func(r rig, p unsafe.Pointer) []ledger.Fault { return r.freeAs(p, ledger.FamilyC, ledger.AnyUse) }},
		"type":              {finding.MismatchedFree, func(r rig, p unsafe.Pointer) []ledger.Fault { return r.freeAs(p, ledger.FamilyMalloc, site.Client) }},
	} {
		r := newRig()
		got := c.do(r, r.alloc(24, 0))
		if c.want == "" && got != nil || c.want != "" && (len(got) != 1 || got[0].Kind != c.want) {
			t.Errorf("%s: %+v", name, got)
		}
		if again := append(r.flush(), r.Damage(check)...); again != nil {
			t.Errorf("%s, later: %+v", name, again)
		}
	}
}

func TestBlocksThatAreNotPlainAreCheckedOnLeavingQuarantine(t *testing.T) {
	for _, c := range []struct{ size, align int }{{slab.MaxPlain + 1, 0}, {100, 64}} {
		r := newRig()
		written, leftAlone := r.alloc(c.size, c.align), r.alloc(c.size, c.align)
		r.free(written)
		r.free(leftAlone)
		poke(written, c.size-1)
		if faults := r.flush(); len(faults) != 1 || faults[0].Kind != finding.WriteAfterFree {
			t.Errorf("%+v: got %+v", c, faults)
		}
	}
}

func TestQuarantineKeepsItsBytes(t *testing.T) {
	r := newRig()
	first := r.alloc(100, 0)
	r.free(first)
	for i := 1; ; i++ {
		p := r.alloc(100, 0)
		if r.free(p); p == first || i > 100 {
			if i <= 10 || p != first {
				t.Errorf("the slot came round after %d frees of 100 bytes", i)
			}
			return
		}
	}
}

func TestAlignmentAndGuardPages(t *testing.T) {
	r := newRig()
	r.UseGuardPages(2, nil)
	for i, align := range []int{0, 4096, 64, 1 << 16} {
		p := r.alloc(48, align)
		end := uintptr(p) + 48
		canProtect := sysmem.Protect(sysmem.Map(int(sysmem.PageSize)), true)
		if uintptr(p)%uintptr(max(align, base.Align)) != 0 || i == 0 && canProtect && end%sysmem.PageSize != 0 {
			t.Errorf("block %d is at %p", i, p)
		}
		defer func() {
			if faults := append(r.free(p), r.flush()...); faults != nil {
				t.Errorf("%+v", faults)
			}
		}()
	}
}

var lastRead byte // so that the read is made

// readable reports whether the byte at that offset can be read without a fault.
func readable(p unsafe.Pointer, offset int) (ok bool) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() { ok = recover() == nil }()
	lastRead = *(*byte)(unsafe.Add(p, offset))
	return
}

func TestGuardPagesStopReads(t *testing.T) {
	if !sysmem.Protect(sysmem.Map(int(sysmem.PageSize)), true) {
		t.Skip("pages cannot be protected here")
	}
	r := newRig()
	r.UseGuardPages(100, nil)
	p := r.alloc(48, 0)
	if !readable(p, 0) || !readable(p, 47) {
		t.Error("a live block cannot be read")
	}
	if readable(p, 48) {
		t.Error("the byte past the end can be read")
	}
	if r.free(p); readable(p, 0) {
		t.Error("a freed block can be read")
	}
}

func TestWalksSeeTheLiveBlocks(t *testing.T) {
	r := newRig()
	r.alloc(1, 0)
	r.free(r.alloc(2, 0))
	r.alloc(1<<20, 0)
	var live, since, surveyed int
	r.Live(0, func(b *ledger.Block) { live += b.Size })
	r.Live(1, func(b *ledger.Block) { since += b.Size })
	r.Survey(func(b *ledger.Block) { surveyed += b.Size })
	if live != 1<<20+1 || since != 1<<20 || surveyed != live {
		t.Error(live, since, surveyed)
	}
}
