package rewrite

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// An edit replaces src[start:end]. Edits are queued from the outside in, and
// order makes those at one offset nest.
type edit struct {
	start, end int
	text       string
	order      int
}

// A buffer queues edits against the offsets of the original text.
type buffer struct {
	src   []byte
	edits []edit
}

func (b *buffer) replace(start, end int, text string) {
	b.edits = append(b.edits, edit{start, end, text, len(b.edits) + 1})
}

// open inserts text after what has been inserted at that offset.
func (b *buffer) open(at int, text string) { b.replace(at, at, text) }

// close inserts text before what has been inserted at that offset.
func (b *buffer) close(at int, text string) {
	b.edits = append(b.edits, edit{at, at, text, -len(b.edits) - 1})
}

// render returns src[start:end] with its edits.
func (b *buffer) render(start, end int) string {
	edits := slices.DeleteFunc(slices.Clone(b.edits), func(e edit) bool { return e.start < start || e.end > end })
	slices.SortFunc(edits, func(x, y edit) int {
		return cmp.Or(cmp.Compare(x.start, y.start), cmp.Compare(x.end, y.end), cmp.Compare(x.order, y.order))
	})
	var out strings.Builder
	for _, e := range edits {
		if e.start < start {
			panic(fmt.Sprintf("rewrite: the edit %q overlaps another at offset %d", e.text, e.start))
		}
		out.Write(b.src[start:e.start])
		out.WriteString(e.text)
		start = e.end
	}
	out.Write(b.src[start:end])
	return out.String()
}
