// Package twinentry holds what only twins call. It is apart from package entry so
// that a program that is built through an overlay does not link package stale.
package twinentry

import (
	"io/fs"
	"maps"
	"path"

	"github.com/dbgheap/dbgheap/runtime/entry"
	"github.com/dbgheap/dbgheap/runtime/stale"
)

// WithNotes returns p with the ranges and client types of the notes in files,
// which is the package's folder as it was compiled.
func WithNotes(files fs.FS, p entry.Package) entry.Package {
	p.ClientTypes = map[string]uint16{}
	for _, n := range stale.Notes(files) {
		maps.Copy(p.ClientTypes, n.ClientTypes)
		for _, r := range n.Ranges {
			p.Ranges = append(p.Ranges, entry.Range{
				File: path.Join(p.Dir, n.File), From: r.From, To: r.To,
				Func: r.Func, Helper: r.Helper, Client: r.Client, Ignore: r.Ignore,
			})
		}
	}
	return p
}
