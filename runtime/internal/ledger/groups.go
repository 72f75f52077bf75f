package ledger

import (
	"cmp"
	"math"
	"slices"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

const maxTestsPerGroup = 100

// Groups adds up blocks by a key, such as their site. The zero value, with its Owners set, is empty.
type Groups[K comparable] struct {
	Owners *Owners

	byKey map[K]*group
	key   K // and its group: blocks of one site tend to lie together
	last  *group
}

type group struct {
	oldest        finding.Finding
	request       int64
	blocks, bytes int64
	indirect      [2]int64 // blocks and bytes
	owners        []uint32
}

// Add counts a block. If that is now the oldest of its group, it returns the finding
// for the caller to describe it in.
func (g *Groups[K]) Add(key K, r *Record, size int) *finding.Finding {
	if g.last == nil || key != g.key {
		if g.byKey == nil {
			g.byKey = map[K]*group{}
		}
		if g.byKey[key] == nil {
			g.byKey[key] = &group{request: math.MaxInt64}
		}
		g.key, g.last = key, g.byKey[key]
	}
	t := g.last
	t.blocks++
	t.bytes += int64(size)
	if id := r.OwnerID(); id != 0 && len(t.owners) < maxTestsPerGroup && !slices.Contains(t.owners, id) {
		t.owners = append(t.owners, id)
	}
	if r.Request >= t.request {
		return nil
	}
	t.request = r.Request
	return &t.oldest
}

// AddIndirect counts blocks that only the one added last points to.
func (g *Groups[K]) AddIndirect(blocks, bytes int64) {
	g.last.indirect[0] += blocks
	g.last.indirect[1] += bytes
}

// Findings returns one for each group, largest first.
func (g *Groups[K]) Findings() (list []finding.Finding) {
	for _, t := range g.byKey {
		f := t.oldest
		f.Blocks, f.Bytes, f.IndirectBlocks, f.IndirectBytes, f.Tests = t.blocks, t.bytes, t.indirect[0], t.indirect[1], nil
		for _, id := range t.owners {
			f.Tests = append(f.Tests, g.Owners.ByID(id).Name)
		}
		slices.Sort(f.Tests)
		f.Tests = slices.Compact(f.Tests)
		list = append(list, f)
	}
	SortBySize(list)
	return list
}

// SortBySize puts the largest group first.
func SortBySize(list []finding.Finding) {
	slices.SortFunc(list, func(a, b finding.Finding) int {
		return cmp.Or(cmp.Compare(b.Bytes+b.IndirectBytes, a.Bytes+a.IndirectBytes), cmp.Compare(a.Request, b.Request))
	})
}
