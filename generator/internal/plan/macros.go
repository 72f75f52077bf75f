package plan

import (
	"regexp"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/dbgheap/dbgheap/generator/internal/load"
)

// macros says, for each file, which of malloc, calloc, realloc and free stand for
// something else in its calls. Such a call has to keep its meaning.
type macros map[*File]map[string]bool

// A macroQuery asks whether one C function is a macro for the calls in some files.
type macroQuery struct {
	name   string
	files  []*File
	source string // the C that cgo compiles its call with
	cc     *load.CCompiler

	isMacro bool
	err     error
}

// findMacros asks the C preprocessor about the built-in C calls of each package.
func findMacros(s *scope, out *messages) macros {
	var queries []*macroQuery
	for _, pkg := range s.packages {
		queries = append(queries, macroQueries(s, pkg)...)
	}
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for _, q := range queries {
		if q.cc != nil {
			group.Go(func() error {
				q.isMacro, q.err = q.cc.Redefines(q.source, q.name)
				return nil
			})
		}
	}
	_ = group.Wait() // each query keeps its own error

	found := macros{}
	for _, q := range queries {
		if q.err != nil {
			out.notices.Add(s.at(q.files[0].Syntax.Package), "cannot tell whether a header redefines %s (%v); it is taken to be the C library's", q.name, q.err)
		}
		for _, f := range q.files {
			if found[f] == nil {
				found[f] = map[string]bool{}
			}
			// The headers of a file for another build may not be here, so there only its own text can tell.
			unasked := f.Excluded || q.err != nil
			found[f][q.name] = q.isMacro || unasked && definesInText(f, q.name)
		}
	}
	return found
}

// macroQueries returns one query for each C function that the built-in calls of pkg reach.
func macroQueries(s *scope, pkg *Package) (queries []*macroQuery) {
	for _, f := range pkg.Files {
		if !f.Imports("C") && !mentionsC(f, "malloc") {
			continue
		}
		for u := range usesIn(f.Info, f.root()) {
			name := builtins[u.key].reaches
			if name == "" {
				continue
			}
			i := slices.IndexFunc(queries, func(q *macroQuery) bool { return q.name == name })
			if i < 0 {
				i, queries = len(queries), append(queries, &macroQuery{name: name})
			}
			q := queries[i]
			if !slices.Contains(q.files, f) {
				q.files = append(q.files, f)
			}
			if q.cc != nil || f.Excluded {
				continue
			}
			// cgo compiles one call of each function for the whole package: that of malloc
			// with the preambles that it exports, and the others in the first file that has one.
			if q.cc, q.source = pkg.CCompiler(s.tags), f.Preamble(); name == "malloc" {
				q.source = pkg.ExportedPreambles()
			}
		}
	}
	return queries
}

func definesInText(f *File, name string) bool {
	return name != "malloc" && regexp.MustCompile(`#[ \t]*define[ \t]+`+name+`\b`).MatchString(f.Preamble())
}
