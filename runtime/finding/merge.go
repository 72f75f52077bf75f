package finding

import (
	"fmt"
	"math"
	"slices"
)

// Key is the same for findings of one kind, on the same sort of block, at the same lines.
func (f Finding) Key() string {
	return fmt.Sprintf("%#v", []any{f.Kind, f.Type, f.Subtype, f.GoType, f.Allocator, f.Alloc, f.Inside, f.Stack, f.Free, f.Again, f.Access, f.Native, f.By, f.CStack, f.Caller})
}

// Merge adds the totals and the tests of another finding with the same Key.
func (f *Finding) Merge(other Finding) {
	f.Blocks += min(other.Blocks, math.MaxInt64-f.Blocks)
	f.Bytes += min(other.Bytes, math.MaxInt64-f.Bytes)
	f.IndirectBlocks += min(other.IndirectBlocks, math.MaxInt64-f.IndirectBlocks)
	f.IndirectBytes += min(other.IndirectBytes, math.MaxInt64-f.IndirectBytes)
	for _, test := range other.Tests {
		if !slices.Contains(f.Tests, test) {
			f.Tests = append(f.Tests, test)
		}
	}
}
