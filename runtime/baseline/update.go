package baseline

import (
	"cmp"
	"slices"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

// A Run is what one run of tests, or of a program, showed.
type Run struct {
	Sightings []Sighting
	// Retried reports whether the run repeated what showed e's leak to w, so that its
	// not showing now means that it has gone. An entry with no witness is asked about
	// the zero one.
	Retried func(e Entry, w Witness) bool
}

// A Sighting is a finding, with what it takes to make an entry of it.
type Sighting struct {
	finding.Finding
	Witness Witness // zero if it is not known
	Source  Source
}

// Files returns the files of e's lines, as reports name them.
func (e Entry) Files() (files []string) {
	for _, p := range present(e.inside, e.alloc, e.caller) {
		files = append(files, p.file)
	}
	return files
}

// CodeIsGone reports whether one of e's lines is no longer in its function.
func (b *Baseline) CodeIsGone(e Entry, source Source) bool {
	r := b.reader(source)
	return slices.ContainsFunc(present(e.inside, e.alloc, e.caller), func(p place) bool {
		o := r.outline(p.file)
		if o == nil || p.code == "" {
			return false
		}
		_, found := p.find(o)
		return !found
	})
}

// Unused returns the entries that the run shows to be no longer needed.
func (b *Baseline) Unused(run Run) (unused []Entry) {
	readers := b.readers(run)
	for _, e := range b.entries {
		if _, open := run.untried(e); !open && len(run.covered(e, readers)) == 0 {
			unused = append(unused, e)
		}
	}
	return unused
}

// Updated returns a baseline of the run's leaks, and of those in b that the run could
// not have shown. Other findings are left out.
func (b *Baseline) Updated(run Run) *Baseline {
	readers := b.readers(run)
	fresh := make([]*Entry, len(run.Sightings)) // sightings of one site share an entry
	bySite := map[string]*Entry{}
	for i, s := range run.Sightings {
		if s.Kind != finding.Leak && s.Kind != finding.Growth {
			continue
		}
		r := readers[i]
		e := &Entry{Kind: s.Kind, Native: s.Native, by: stableCName(s.By.Func), alloc: r.placeOf(s.Alloc), inside: r.placeOf(s.Inside), caller: r.placeOf(s.Caller)}
		fresh[i] = cmp.Or(bySite[e.site()], e)
		bySite[e.site()] = fresh[i]
		fresh[i].addWitnesses(s.Witness)
	}

	updated := &Baseline{comments: b.comments, trailer: b.trailer}
	for _, old := range b.entries {
		untried, open := run.untried(old)
		covered := run.covered(old, readers)
		heir := slices.IndexFunc(covered, func(i int) bool { return fresh[i].Kind == old.Kind && len(fresh[i].Files()) == len(old.Files()) })
		if heir >= 0 {
			e := fresh[covered[heir]]
			e.comments = append(e.comments, old.comments...)
			e.addWitnesses(untried...)
		} else if open {
			updated.entries = append(updated.entries, old)
		}
	}
	for _, e := range bySite {
		updated.entries = append(updated.entries, *e)
	}
	return updated
}

// addWitnesses keeps the first test, by name, of each package.
func (e *Entry) addWitnesses(list ...Witness) {
	all := present(slices.Concat(e.Witnesses, list)...)
	slices.SortFunc(all, func(a, b Witness) int { return cmp.Or(cmp.Compare(a.Package, b.Package), cmp.Compare(a.Test, b.Test)) })
	e.Witnesses = slices.CompactFunc(all, func(a, b Witness) bool { return a.Package == b.Package })
}

// readers returns one for each sighting.
func (b *Baseline) readers(run Run) (readers []*reader) {
	for _, s := range run.Sightings {
		readers = append(readers, b.reader(s.Source))
	}
	return readers
}

// covered returns the indexes of the sightings that e covers.
func (run Run) covered(e Entry, readers []*reader) (indexes []int) {
	for i, s := range run.Sightings {
		if e.covers(s.Finding, readers[i]) {
			indexes = append(indexes, i)
		}
	}
	return indexes
}

// untried returns those of e's witnesses that the run did not retry, and whether it
// is an open question if e is needed.
func (run Run) untried(e Entry) (untried []Witness, open bool) {
	if len(e.Witnesses) == 0 {
		return nil, !run.Retried(e, Witness{})
	}
	untried = slices.DeleteFunc(slices.Clone(e.Witnesses), func(w Witness) bool { return run.Retried(e, w) })
	return untried, len(untried) > 0
}
