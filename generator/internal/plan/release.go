package plan

import (
	"bytes"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/buildtag"
	"github.com/dbgheap/dbgheap/generator/internal/load"
	"github.com/dbgheap/dbgheap/runtime/stale"
)

// TwinNames returns the names that the twin of a file may have. The second sorts
// right beside the original, for when the first would change the order of init.
func TwinNames(name string) [2]string {
	if stem, ok := strings.CutSuffix(name, "_test.go"); ok {
		return [2]string{stem + ".dbg_test.go", name + ".dbg_test.go"}
	}
	return [2]string{strings.TrimSuffix(name, ".go") + ".dbg.go", name + ".dbg.go"}
}

// Unexcluded returns the file's text without the !dbgheap that dbgheapgen added.
func (f *File) Unexcluded() []byte {
	if !f.Twinned {
		return f.Src
	}
	src, _ := buildtag.Include(f.Src)
	return src
}

// MovedTag is the error for a constraint that cannot be put back as it was.
const MovedTag = "the build constraint no longer ends in \"&& !dbgheap\"; move that term back to its end"

// A file with "!dbgheap" is either an original that dbgheapgen excluded from the debug
// build, or one that its author did. The file itself does not say which, and an
// original may have been renamed, copied or split since. An excluder is the verdict.
type excluder int

const (
	byAuthor          excluder = iota // the generator has seen it and left it alone, or it has a counterpart
	byGenerator                       // it, or some of its code, has had a twin
	likelyByGenerator                 // it is new, and has code that would need a twin
	likelyByAuthor                    // nothing speaks for either
)

// sortOutReleaseFiles sets Twinned for the files that dbgheapgen has excluded from
// the debug build, and drops from the plan those that their author has.
func sortOutReleaseFiles(s *scope, out *messages) {
	for _, pkg := range s.packages {
		if !slices.ContainsFunc(pkg.Files, func(f *File) bool { return isReleaseOnly(f.Src) }) {
			continue
		}
		var sources []*load.File
		for _, f := range pkg.Files {
			sources = append(sources, f.File)
		}
		past := readHistory(pkg.Generated)
		// With no generated file left, as when they are not committed, every file
		// that needs a twin is still marked.
		twinsRemoved := len(pkg.Generated) == 0 && !slices.ContainsFunc(pkg.Files, func(f *File) bool { return len(f.Calls) > 0 && !isReleaseOnly(f.Src) })

		pkg.Files = slices.DeleteFunc(pkg.Files, func(f *File) bool {
			if !isReleaseOnly(f.Src) {
				return false
			}
			pos := s.at(f.Syntax.Package)
			_, hasOurForm := buildtag.Include(f.Src)
			verdict := past.judge(f.File, sources)
			if verdict == likelyByAuthor && len(pkg.Generated) > 0 && len(f.Calls)+len(f.Checks) > 0 {
				verdict = likelyByGenerator
			}
			switch {
			case verdict == byGenerator && !hasOurForm:
				out.errs.Add(pos, MovedTag)
			case verdict == byAuthor || !hasOurForm:
			case verdict == byGenerator || twinsRemoved && f.Changes():
				f.Twinned = true
			case verdict == likelyByGenerator:
				f.Twinned = true
				out.notices.Add(pos, "this file is taken for a copy of one that has a twin, so it is in the debug build; "+
					"if its !dbgheap is your own, run \"dbgheapgen clean\", write the constraint again, and generate")
			case len(pkg.Generated) > 0 || len(f.Calls) > 0:
				out.notices.Add(pos, "this file is left out of the debug build; if its !dbgheap is not your own, remove it")
			}
			if !f.Twinned {
				pkg.Others = append(pkg.Others, f.Path)
			}
			return !f.Twinned
		})
	}
}

// WasTwinned reports whether the file at path is, or comes from, an original that
// was given a twin. It goes by the generated files of its folder, and needs no types.
func WasTwinned(path string, generated []string) bool {
	src, err := os.ReadFile(path)
	if err != nil || len(generated) == 0 || !isReleaseOnly(src) {
		return err != nil // the caller will meet the error
	}
	var file *load.File
	var sources []*load.File
	paths, _ := load.GoFiles(filepath.Dir(path))
	for _, name := range paths {
		if !slices.Contains(generated, name) {
			if sources = append(sources, parseLoosely(name)); filepath.Base(name) == filepath.Base(path) {
				file = sources[len(sources)-1]
			}
		}
	}
	if file == nil {
		return false
	}
	_, hasOurForm := buildtag.Include(src)
	verdict := readHistory(generated).judge(file, sources)
	return verdict == byGenerator || verdict == likelyByGenerator && hasOurForm
}

func isReleaseOnly(src []byte) bool { return buildtag.ReleaseOnly(buildtag.Of(src)) }

// parseLoosely returns as much of a file as can be read.
func parseLoosely(path string) *load.File {
	f := &load.File{Path: path}
	f.Src, _ = os.ReadFile(path)
	f.Syntax, _ = parser.ParseFile(token.NewFileSet(), path, string(f.Src), parser.SkipObjectResolution)
	return f
}

// A history is what the generated files of a folder show of its past.
type history struct {
	files    []string // their base names
	records  []byte   // the text of those that are not twins, which name source files
	declared []string // by the twins
	words    []string // whose use calls for a twin
}

func readHistory(generated []string) (h history) {
	for _, path := range generated {
		f := parseLoosely(path)
		h.files = append(h.files, f.Name())
		if strings.HasPrefix(f.Name(), "00_dbgheap") || len(f.Syntax.Decls) == 0 {
			h.records = append(h.records, f.Src...)
			continue
		}
		h.declared = append(h.declared, topLevelNames(f.Syntax)...)
		for n := range ast.Preorder(f.Syntax) {
			if id, ok := n.(*ast.Ident); ok && strings.HasSuffix(id.Name, variantSuffix) && id.Name != Reserved {
				h.words = append(h.words, strings.TrimSuffix(id.Name, variantSuffix))
			}
		}
	}
	for name, b := range builtins {
		if b.kind != heapAPI { // package stale knows those, under any name of the import
			h.words = append(h.words, spelling(name))
		}
	}
	return h
}

// judge says who excluded f, given all the source files of its folder.
func (h history) judge(f *load.File, sources []*load.File) excluder {
	isRecorded := func(name string) bool { return bytes.Contains(h.records, []byte(strconv.Quote(name))) }
	for _, twin := range TwinNames(f.Name()) {
		if slices.Contains(h.files, twin) || isRecorded(twin) {
			return byGenerator
		}
	}
	names := topLevelNames(f.Syntax)
	isCounterpart := func(other *load.File) bool {
		bare, _ := buildtag.Include(other.Src) // it may have a twin itself
		tags := buildtag.Of(bare)
		isForDebug := buildtag.Mentions(tags, buildtag.Tag) && !buildtag.ReleaseOnly(tags)
		return isForDebug && overlap(names, topLevelNames(other.Syntax))
	}
	switch {
	case slices.ContainsFunc(sources, isCounterpart):
		return byAuthor
	case overlap(names, h.declared):
		return byGenerator
	case isRecorded(f.Name()):
		return byAuthor
	case len(h.files) == 0:
		return likelyByAuthor
	case f.Imports("C") || overlap(names, []string{"main", "TestMain"}) || (stale.Sources{Names: h.words}).Suspect(f.Src):
		return likelyByGenerator
	}
	return likelyByAuthor
}

func overlap(a, b []string) bool {
	return slices.ContainsFunc(a, func(name string) bool { return slices.Contains(b, name) })
}

// topLevelNames returns what a file declares, with methods as Type.Method.
func topLevelNames(f *ast.File) (names []string) {
	for _, d := range f.Decls {
		switch d := d.(type) {
		case *ast.FuncDecl:
			names = append(names, localName(d))
		case *ast.GenDecl:
			for _, spec := range d.Specs {
				if spec, ok := spec.(*ast.TypeSpec); ok {
					names = append(names, spec.Name.Name)
				}
				for _, name := range variableNames(spec) {
					names = append(names, name.Name)
				}
			}
		}
	}
	return slices.DeleteFunc(names, func(name string) bool { return name == "_" || name == "init" })
}
