// Package baseline reads, matches and writes lists of known leaks. The file's
// format, described in docs/baselines.md, is stable. The Go names here serve only
// the runtime and dbgheapgen.
//
// An entry names a line by its function and its code, and not by its number, so it
// is matched against the source as it is now.
package baseline

import (
	"slices"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

// PassedSuffix names the file, in the folder of finding.RunVariable, to which a
// process appends each finding that the baseline passed, as a line of JSON.
const PassedSuffix = ".passed"

// A Baseline is a list of known leaks. The zero value lists none. Its entries never
// change, and it is safe for concurrent use.
type Baseline struct {
	comments []string // those above the first line
	entries  []Entry
	trailer  []string // the comments below the last entry
	outlines outlines
}

// An Entry is one known leak.
type Entry struct {
	Kind   finding.Kind // Leak or Growth
	Native bool
	// Witnesses are where the leak was seen: at most one for each package, in order.
	Witnesses []Witness

	alloc, inside, caller place  // as in a Finding; each may be missing
	by                    string // the C function, if it is known
	comments              []string
}

// A Witness is a test that showed a leak.
type Witness struct {
	Package string // its import path
	Test    string // "" if it is not known
}

// A Source returns the text of a file as reports name it, or nil.
type Source = func(file string) []byte

// Len returns the number of entries.
func (b *Baseline) Len() int { return len(b.entries) }

// Passes reports whether b lists f. Only leaks and growth can pass.
func (b *Baseline) Passes(f finding.Finding, source func(file string) []byte) bool {
	r := b.reader(source)
	return slices.ContainsFunc(b.entries, func(e Entry) bool { return e.covers(f, r) })
}

// covers reports whether f is e's leak.
//
// How far out a report follows a block depends on the build: twins, which infer no
// helpers, blame the line inside one, where an overlay blames its caller too. So the
// lines of the two need agree only as far out as both go.
func (e Entry) covers(f finding.Finding, r *reader) bool {
	if !e.isSortOf(f) {
		return false
	}
	places, sites := present(e.inside, e.alloc, e.caller), present(f.Inside, f.Alloc, f.Caller)
	if len(places) == 0 || len(sites) == 0 { // on a thread of C's own, only the function tells
		return len(places) == len(sites) && (e.by == "") == (f.By.Func == "")
	}
	onlyOneHasHelper := (e.inside == place{}) != (f.Inside == finding.Site{})
	return r.agree(places, sites) || onlyOneHasHelper && r.agree(present(e.alloc, e.caller), present(f.Alloc, f.Caller))
}

// isSortOf reports whether f is e's kind of finding on e's kind of block. A site that
// is known to leak is also known to grow.
func (e Entry) isSortOf(f finding.Finding) bool {
	sameKind := f.Kind == e.Kind || f.Kind == finding.Growth
	return sameKind && f.Native == e.Native && sameCFunc(e.by, f.By.Func)
}

// present returns those of list that are not zero.
func present[T comparable](list ...T) []T {
	var zero T
	return slices.DeleteFunc(list, func(v T) bool { return v == zero })
}
