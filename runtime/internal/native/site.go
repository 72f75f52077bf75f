package native

import (
	"cmp"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
	"github.com/dbgheap/dbgheap/runtime/internal/symbols"
)

// A callSite is a site that C recorded, with its Go stack resolved. C addresses get
// their names only when a report needs them.
type callSite struct {
	site.Trace
	origin *site.Origin
	pcs    []uintptr // in C, innermost first
	byGo   bool      // Go itself made the call, as C.free, or the access
	stays  bool      // its blocks are meant to

	id     uint32
	asFree atomic.Pointer[site.Origin]
}

type sites struct {
	byID   sync.Map                 // uint32 to *callSite
	stacks sync.Map                 // uint32 to site.Trace
	last   atomic.Pointer[callSite] // blocks of one site tend to lie together
}

func (s *Source) siteOf(id uint32) *callSite {
	id &^= freeing
	if known, ok := s.sites.byID.Load(id); ok {
		return known.(*callSite)
	}
	c := &callSite{id: id}
	words := s.shared.trace(id).words()
	if len(words) >= 2 {
		c.Trace, c.pcs = s.stackOf(uint32(words[0])), words[2:]
		if words[1] != 0 {
			c.Site = site.ByID(uint32(words[1])).Site
		}
		c.byGo = words[1] != 0 || len(c.pcs) == 0 || c.CFunc == "free"
	}
	c.origin = site.Intern(c.Site)
	hostsOwn := s.sight.Library && len(c.Lines) == 0
	c.stays = c.Library || c.Startup || hostsOwn || site.Use(c.Site) == site.Ignore
	s.sites.byID.Store(id, c)
	return c
}

func (s *Source) stackOf(id uint32) site.Trace {
	if known, ok := s.sites.stacks.Load(id); ok {
		return known.(site.Trace)
	}
	t := site.TraceOf(s.shared.trace(id).words())
	s.sites.stacks.Store(id, t)
	return t
}

// meantToStay reports whether the blocks of a site are never leaks.
func (s *Source) meantToStay(id uint32) bool {
	last := s.sites.last.Load()
	if last == nil || last.id != id {
		last = s.siteOf(id)
		s.sites.last.Store(last)
	}
	return last.stays
}

// frames names the first n of c's C frames.
func (c *callSite) frames(n int) []finding.CFrame {
	frames := symbols.Name(c.pcs[:min(n, len(c.pcs))])
	for i, f := range frames {
		// If the function ends by jumping to malloc, the frame is that of cgo's wrapper, or of its caller.
		_, wrapped, isWrapper := strings.Cut(f.Func, "_Cfunc_")
		if _, withErrno, ok := strings.Cut(f.Func, "_C2func_"); ok {
			wrapped, isWrapper = withErrno, true
		}
		if !isWrapper && runtime.FuncForPC(c.pcs[i]) == nil {
			continue
		}
		if frames = frames[:i]; i == 0 {
			frames = append(frames, finding.CFrame{Func: cmp.Or(wrapped, c.CFunc)})
		}
		break
	}
	return frames
}

// by names the C function that made the call.
func (c *callSite) by() finding.CFrame {
	frames := c.frames(1)
	if len(frames) == 0 || c.byGo {
		return finding.CFrame{}
	}
	if frames[0].Func == "" && c.CFunc != "" { // the file has no symbols
		frames[0].Func = "code under " + c.CFunc
	}
	return frames[0]
}

// freeOrigin returns c as the site of a free of one of Go's blocks. There are many
// of those, and few reports, so it does not name the C function.
func (c *callSite) freeOrigin() *site.Origin {
	if o := c.asFree.Load(); o != nil {
		return o
	}
	o := c.origin.With(site.Detail{FromC: !c.byGo, ByFinalizer: c.Finalizer})
	c.asFree.Store(o)
	return o
}

func (s *Source) callOf(id uint32) finding.Call {
	c := s.siteOf(id)
	call := c.origin.Call()
	call.FromC, call.By = !c.byGo, c.by()
	return call
}

// describe returns a finding about a block, with all that its record tells.
func (s *Source) describe(r *ledger.Record, size int, kind finding.Kind) finding.Finding {
	c := s.siteOf(r.Origin)
	f := finding.Finding{
		Kind: kind, Native: true, Blocks: 1, Bytes: int64(size), Size: int64(size), Request: max(r.Request, 0),
		By: c.by(), Caller: c.Caller,
	}
	f.Alloc, f.Inside = c.origin.Lines()
	if n := int(s.settings.Stack); n > 0 {
		f.Stack, f.CStack = c.Lines[:min(n, len(c.Lines))], c.frames(n)
	}
	if !r.Live() {
		if f.Free = s.callOf(r.Freed); s.siteOf(r.Freed).Finalizer {
			f.Notes = append(f.Notes, ledger.FinalizerNote)
		}
	}
	if id := r.OwnerID(); id != 0 {
		f.Tests = []string{s.ledger.Owners.ByID(id).Name}
	}
	return f
}

// CrashedInRealHeap reports whether pc is in the C library, which some code may
// have reached without going through our free.
func (s *Source) CrashedInRealHeap(pc uintptr) bool {
	return s.sight.Frees && strings.HasPrefix(symbols.Name([]uintptr{pc + 1})[0].Object, "libc.")
}
