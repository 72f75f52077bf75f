package heap

import (
	"cmp"
	"slices"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

// A Scope says which blocks a gate answers for.
type Scope struct {
	Owner *Owner // nil for all
	Since int64  // for all: the request number when the gate started
}

// Leaks returns the live blocks in scope that no gate has dealt with, grouped by
// site, largest first. With final set, no later call returns them again.
func Leaks(scope Scope, final bool) []finding.Finding {
	mu.Lock()
	defer mu.Unlock()
	since, withCRT := scope.Since, flags&CheckCRT != 0
	if o := scope.Owner; o != nil {
		if since = o.since; o.blocks == 0 {
			return nil
		}
	}
	from := since
	if withCRT && scope.Owner == nil {
		from = 0
	}
	return group(finding.Leak, from, func(b *block) bool {
		leaked := false
		switch b.blockType() {
		case site.Normal, site.Client:
			leaked = b.request > since
		case site.CRT:
			leaked = withCRT && b.request > from
		}
		leaked = leaked && !b.is(settled) && (scope.Owner == nil || b.owner() == scope.Owner)
		if leaked && final {
			b.bits |= settled
		}
		return leaked
	})
}

// Live returns all live blocks, grouped by site, largest first.
func Live() []finding.Finding {
	mu.Lock()
	defer mu.Unlock()
	return group(finding.Live, 0, func(b *block) bool { return b.ext == nil || !b.ext.noLeak })
}

const maxTestsPerSite = 100

func group(kind finding.Kind, since int64, want func(*block) bool) []finding.Finding {
	type key struct{ origin, blockType uint32 }
	type total struct {
		first         block
		blocks, bytes int64
		owners        []*Owner
	}
	totals := map[key]*total{}
	for b := range blocks(since) {
		if !b.live() || b.is(covered) || !want(b) {
			continue
		}
		k := key{b.origin, b.blockType()}
		t := totals[k]
		if t == nil {
			t = &total{first: *b}
			totals[k] = t
		}
		if b.request < t.first.request {
			t.first = *b
		}
		t.blocks++
		t.bytes += int64(b.size)
		if o := b.owner(); o != nobody && len(t.owners) < maxTestsPerSite && !slices.Contains(t.owners, o) {
			t.owners = append(t.owners, o)
		}
	}

	var groups []finding.Finding
	for _, t := range totals {
		f := t.first.finding(kind)
		f.Blocks, f.Bytes, f.Data, f.Tests = t.blocks, t.bytes, t.first.info().Head, nil
		for _, o := range t.owners {
			f.Tests = append(f.Tests, o.name)
		}
		slices.Sort(f.Tests)
		f.Tests = slices.Compact(f.Tests)
		if e := t.first.ext; e != nil && (e.usable > 0 || e.allocator != nil && e.allocator.has(InC)) {
			f.Notes = append(f.Notes, unseenFreeNote)
		}
		groups = append(groups, f)
	}
	slices.SortFunc(groups, func(a, b finding.Finding) int {
		return cmp.Or(cmp.Compare(b.Bytes, a.Bytes), cmp.Compare(a.Request, b.Request))
	})
	return groups
}
