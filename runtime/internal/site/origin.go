package site

import (
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

// An Origin is an interned site. Origins are never released: a program has only
// as many as it has call sites, or call stacks with DBGHEAP=stack=N.
type Origin struct {
	ID   uint32 // never 0
	Site Site
	Detail
	variant atomic.Pointer[Origin] // the last result of With
}

// Detail is what sets apart blocks from the same site.
type Detail struct {
	GoType    string
	Allocator string
	Stack     Stack
	Align     int
	FromC     bool // C code made the call, below the site
}

type originKey struct {
	Site
	Detail
}

var origins = struct {
	sync.Mutex
	byKey map[originKey]*Origin
	byID  []*Origin
}{byKey: map[originKey]*Origin{}, byID: []*Origin{{}}}

// recent spares the hot path the lock and the map. It hashes the address of the
// file name, which for a literal is as good as its text. A site may sit in
// either entry of a pair, so two that collide do not evict each other.
var recent [1 << recentBits]atomic.Pointer[Origin]

const recentBits = 12

// Intern returns the origin of s.
func Intern(s Site) *Origin {
	h := (uint64(uintptr(unsafe.Pointer(unsafe.StringData(s.file)))) + s.lines<<12 + s.lines>>32 + uint64(s.use)<<32) * 0x9E3779B97F4A7C15 >> (64 - recentBits)
	first := recent[h].Load()
	if first != nil && first.is(s) {
		return first
	}
	if o := recent[h^1].Load(); o != nil && o.is(s) {
		return o
	}
	if resolved := Resolve(s); resolved != s {
		return Intern(resolved)
	}
	o := intern(originKey{Site: s})
	if first != nil {
		recent[h^1].Store(first)
	}
	recent[h].Store(o)
	return o
}

func (o *Origin) is(s Site) bool {
	return o.Site.lines == s.lines && o.Site.use == s.use && same(o.Site.file, s.file) && same(o.Site.inFile, s.inFile)
}

// same is a == b without the call, for the usual case of one literal.
func same(a, b string) bool {
	return len(a) == len(b) && (unsafe.StringData(a) == unsafe.StringData(b) || a == b)
}

// With returns the origin that has o's site and the given detail.
func (o *Origin) With(d Detail) *Origin {
	if v := o.variant.Load(); v != nil && v.Detail == d {
		return v
	}
	v := intern(originKey{o.Site, d})
	o.variant.Store(v)
	return v
}

func intern(key originKey) *Origin {
	origins.Lock()
	defer origins.Unlock()
	o := origins.byKey[key]
	if o == nil {
		o = &Origin{ID: uint32(len(origins.byID)), Site: key.Site, Detail: key.Detail}
		origins.byKey[key] = o
		origins.byID = append(origins.byID, o)
	}
	return o
}

// ByID returns the origin with that id. Id 0 gives an empty one.
func ByID(id uint32) *Origin {
	origins.Lock()
	defer origins.Unlock()
	return origins.byID[id]
}

// Lines returns the blamed line and the line inside the helper, where known.
func (o *Origin) Lines() (blamed, inside finding.Site) {
	file, line := Position(o.Site)
	blamed = describe(file, line)
	if s := o.Site; s.file != "" && s.inFile != "" {
		inside = describe(s.inFile, int(s.lines>>32))
	}
	return blamed, inside
}

func describe(file string, line int) finding.Site {
	s := finding.Site{File: file, Line: line}
	for _, r := range rangesAt(file, line) {
		if r.Func != "" {
			s.Func = r.Func
		}
	}
	return s
}
