package baseline

import (
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

// A place names a line of Go source in a way that outlasts its number. It has code,
// or a line, or both.
type place struct {
	file string
	// line is kept only where nothing better may be had: if there was no source, and in
	// a dependency, whose source a program may not find but whose lines do not move.
	line     int
	pkg      string // the import path, if known; it tells the modules of a workspace apart
	function string
	code     string
	// The line was the nth of count in its function with that code, and had pieces with
	// these hashes around it.
	nth, count    int
	before, after string
}

// A reader reads the source for one finding.
type reader struct {
	source   Source
	outlines *outlines
	byFile   map[string]*outline
}

func (b *Baseline) reader(source Source) *reader {
	return &reader{source, &b.outlines, map[string]*outline{}}
}

// outline returns nil if the file cannot be had.
func (r *reader) outline(file string) *outline {
	o, tried := r.byFile[file]
	if !tried {
		if src := r.source(file); src != nil {
			o = r.outlines.of(src)
		}
		r.byFile[file] = o
	}
	return o
}

var moduleVersion = regexp.MustCompile(`(/v\d+|\.v\d+)?@(v\d[^/]*)?/`)

func inDependency(file string) bool { return moduleVersion.MatchString(file) }

func withoutVersion(file string) string { return moduleVersion.ReplaceAllString(file, "@/") }

// placeOf returns the place of a site.
func (r *reader) placeOf(s finding.Site) place {
	if s.File == "" {
		return place{}
	}
	o := r.outline(s.File)
	if o == nil || o.codeAt(s.Line) == "" {
		return place{file: s.File, line: s.Line}
	}
	p := place{file: s.File, function: o.funcAt[s.Line], code: o.codeAt(s.Line)}
	all := o.stretches(p.function, p.code)
	i := slices.IndexFunc(all, func(st stretch) bool { return st.holds(s.Line) })
	if i < 0 { // not Go, as when a line directive names a grammar
		return place{file: s.File, line: s.Line}
	}
	p.nth, p.count, p.before, p.after = i+1, len(all), all[i].before, all[i].after
	if p.pkg = packageOf(s, p.function); inDependency(s.File) {
		p.line = s.Line
	}
	return p
}

// packageOf returns the import path in s.Func, or "" if that would tell nothing for certain.
func packageOf(s finding.Site, function string) string {
	end := strings.LastIndex(s.Func+".", "."+function+".")
	if function == "" || end < 0 || inDependency(s.File) {
		return ""
	}
	if pkg := s.Func[:end]; pkg != "main" && !strings.HasPrefix(pkg, "command-line-arguments") {
		return pkg
	}
	return ""
}

// agree reports whether each place is the site at its index, as far as both lists go.
func (r *reader) agree(places []place, sites []finding.Site) bool {
	n := min(len(places), len(sites))
	return n > 0 && slices.EqualFunc(places[:n], sites[:n], r.is)
}

// is reports whether p is the line of s.
func (r *reader) is(p place, s finding.Site) bool {
	file, siteFile := withoutVersion(p.file), withoutVersion(s.File)
	if path.Dir(file) != path.Dir(siteFile) {
		return false
	}
	o := r.outline(s.File)
	if o == nil || p.code == "" {
		return p.file == s.File && p.line == s.Line
	}
	if pkg := packageOf(s, p.function); o.funcAt[s.Line] != p.function || pkg != "" && p.pkg != "" && pkg != p.pkg {
		return false
	}
	if file != siteFile && !r.mayHaveMoved(p) {
		return false
	}
	found, ok := p.find(o)
	return ok && found.holds(s.Line)
}

// mayHaveMoved reports whether p's function has left its file, so that one of the same
// name elsewhere in the folder is that function.
func (r *reader) mayHaveMoved(p place) bool {
	if p.function == "" || p.function == "init" {
		return false
	}
	o := r.outline(p.file)
	return o == nil || o.pieces[p.function] == nil
}

// find returns the one stretch of a file that p stands for, so that a new line with the
// same code is never covered as well.
func (p place) find(o *outline) (found stretch, ok bool) {
	all := o.stretches(p.function, p.code)
	if len(all) == p.count {
		return all[p.nth-1], true
	}
	// Such lines have come or gone. Take the one with most of its old neighbours, and
	// of those the nearest to its old turn. With no neighbour, it may be one that went.
	mostKept, leastDistance := 0, 0
	for i, s := range all {
		kept, distance := 0, max(i+1-p.nth, p.nth-1-i)
		if s.before == p.before {
			kept++
		}
		if s.after == p.after {
			kept++
		}
		if i == 0 || kept > mostKept || kept == mostKept && distance < leastDistance {
			found, mostKept, leastDistance = s, kept, distance
		}
	}
	return found, mostKept > 0 || len(all) > p.count
}
