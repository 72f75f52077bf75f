package site

import (
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

// An Origin is an interned site. Origins are never released: a program has only
// as many as it has call sites, or call stacks with DBGHEAP=stack=N.
type Origin struct {
	ID   uint32 // never 0
	Site Site
	Detail
	InDependency bool

	entry         entry
	variant, from atomic.Pointer[Origin] // the last results of With and ForAllocator
}

// Detail is what sets apart blocks from the same site.
type Detail struct {
	GoType      string
	Allocator   string
	Stack       Stack
	FromC       bool // C code made the call, below the site
	ByFinalizer bool // the call into C was made by a finalizer or a cleanup
}

type originKey struct {
	place
	Detail
}

var origins = struct {
	sync.Mutex
	byKey map[originKey]*Origin
	byID  []*Origin
}{byKey: map[originKey]*Origin{}, byID: []*Origin{{}}}

// An entry ties one spelling of a site, by the addresses of its strings, to its origin.
type entry struct {
	site   Site
	origin *Origin
}

// recent spares the hot path the lock and the map. A site may sit in either entry
// of a pair, so two that collide do not evict each other.
var recent [1 << recentBits]atomic.Pointer[entry]

const recentBits = 12

// Intern returns the origin of s.
func Intern(s Site) *Origin { return lookUp(s, internSlowly) }

// lookUp takes its slow half as a parameter, which lets the compiler inline it.
func lookUp(s Site, slowly func(Site) *Origin) *Origin {
	if e := recent[s.hash()].Load(); e != nil && e.site == s {
		return e.origin
	}
	return slowly(s)
}

func (s Site) hash() uint64 {
	return (uint64(uintptr(unsafe.Pointer(s.file)))<<16 + s.lines + s.rest<<8) * 0x9E3779B97F4A7C15 >> (64 - recentBits)
}

// ID returns the id of the origin of s.
func ID(s Site) uint32 {
	if unrace.Enabled {
		defer unrace.Hide().Restore()
	}
	return Intern(s).ID
}

func internSlowly(s Site) *Origin {
	h := s.hash()
	if e := recent[h^1].Load(); e != nil && e.site == s {
		return e.origin
	}
	if resolved := Resolve(s); resolved != s {
		return Intern(resolved)
	}
	o := intern(s, Detail{})
	e := &o.entry
	if e.site != s {
		e = &entry{s, o}
	}
	if evicted := recent[h].Swap(e); evicted != nil {
		recent[h^1].Store(evicted)
	}
	return o
}

// With returns the origin that has o's site and the given detail.
func (o *Origin) With(d Detail) *Origin {
	if v := o.variant.Load(); v != nil && v.Detail == d {
		return v
	}
	v := intern(o.Site, d)
	o.variant.Store(v)
	return v
}

// ForAllocator is With for a block of a marked allocator or a pool, and quicker. Such
// blocks are often allocated far from the mistake, so if they can leak, the blame for
// one that a dependency allocates moves to the user's own code.
func (o *Origin) ForAllocator(allocator string, canLeak bool) *Origin {
	if o.InDependency && canLeak {
		o = o.outsideDependencies()
	}
	if v := o.from.Load(); v != nil && v.Allocator == allocator {
		return v
	}
	v := intern(o.Site, Detail{Allocator: allocator})
	o.from.Store(v)
	return v
}

func intern(s Site, d Detail) *Origin {
	key := originKey{s.unpack(), d}
	origins.Lock()
	defer origins.Unlock()
	o := origins.byKey[key]
	if o == nil {
		file, _ := Position(s)
		o = &Origin{ID: uint32(len(origins.byID)), Site: s, Detail: d, InDependency: inDependency(file)}
		o.entry = entry{s, o}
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
	if p := o.Site.unpack(); p.file != "" && p.inFile != "" {
		inside = describe(p.inFile, int(p.inLine))
	}
	return blamed, inside
}

// Frames returns all the lines that are known of o, innermost first.
func (o *Origin) Frames() []finding.Site {
	if o.Stack != "" {
		return o.Stack.Lines()
	}
	blamed, inside := o.Lines()
	if inside.File == "" {
		return []finding.Site{blamed}
	}
	return []finding.Site{inside, blamed}
}

// Call returns o as the site of a free or an access.
func (o *Origin) Call() finding.Call {
	blamed, inside := o.Lines()
	return finding.Call{Site: blamed, Inside: inside, FromC: o.FromC}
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
