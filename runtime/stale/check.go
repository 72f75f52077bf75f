package stale

import (
	"bytes"
	"io/fs"
	"path"
	"slices"
)

// A Package is what the generator knew of a package, apart from its Notes.
type Package struct {
	Dir   string // for the message
	Gated bool
	// Names are the calls and variables whose use calls for a twin: each is an
	// identifier, or qualifier.identifier. The notes add to them.
	Names []string
}

// Check ends the program unless files, the package's folder as it was compiled, is
// in step with p and with the notes in it. Its result is for "var _ =".
func Check(files fs.FS, p Package) bool { return stopFor(p.problems(files)) }

func (p Package) problems(files fs.FS) (problems []string) {
	add := func(name, what string) { problems = append(problems, path.Join(p.Dir, name)+" "+what) }
	judge := Sources{Gated: p.Gated, Names: slices.Clone(p.Names)}
	sums := map[string]string{}
	for _, n := range Notes(files) {
		judge.Names = append(judge.Names, n.Names...)
		sums[n.File] = n.Sum
		if _, err := fs.Stat(files, n.File); err != nil && n.Sum != "" {
			add(n.File, "is gone")
		}
	}
	for name, text := range userFiles(files) {
		switch sum, noted := sums[name]; {
		case sum != "":
			if sum != Fingerprint(text) {
				add(name, "has changed")
			}
		case !noted && LeftOut(text):
			add(name, "is left out of the debug build, but has no twin")
		case judge.Suspect(text):
			add(name, hasNoTwin)
		}
	}
	return problems
}

// LeftOut reports whether a file's build constraint has "!dbgheap". Unless the
// generator has seen it under this name, such a file may be an original that was
// renamed, copied or split, whose code the debug build would lack.
func LeftOut(text []byte) bool {
	for line := range bytes.Lines(bytes.TrimPrefix(text, []byte(bom))) {
		line = bytes.TrimSpace(line)
		isConstraint := bytes.HasPrefix(line, []byte("//go:build")) || bytes.HasPrefix(line, []byte("// +build"))
		if isConstraint && bytes.Contains(line, []byte("!dbgheap")) {
			return true
		}
		if bytes.HasPrefix(line, []byte("package ")) {
			break
		}
	}
	return false
}
