package site

import (
	"encoding/binary"
	"math"
	"runtime"
	"strings"
	"sync"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/config"
	"github.com/dbgheap/dbgheap/runtime/internal/gort"
	"github.com/dbgheap/dbgheap/runtime/internal/unrace"
)

// A frame is a return address, resolved once.
type frame struct {
	finding.Site
	plumbing   bool
	helper     bool
	use        uint32
	dependency bool // it is in another module than the user's own
}

var frames sync.Map // uintptr to *frame

func frameAt(pc uintptr) *frame {
	if f, ok := frames.Load(pc); ok {
		return f.(*frame)
	}
	raw, _ := runtime.CallersFrames([]uintptr{pc}).Next()
	f := resolve(raw)
	frames.Store(pc, f)
	return f
}

func resolve(raw runtime.Frame) *frame {
	if isPlumbing(raw) {
		return &frame{plumbing: true}
	}
	f := &frame{Site: finding.Site{File: fileName(raw), Line: raw.Line, Func: funcName(raw.Function)}}
	var s Site
	f.dependency = inDependency(f.File) || isOtherModule(raw)
	for _, r := range rangesOf(raw, f.Site) {
		if r.Func != "" {
			f.Func = r.Func
		}
		f.helper = f.helper || r.Helper
		if r.Client > 0 {
			s = s.Client(uint16(r.Client - 1))
		}
		if r.Ignore {
			s = s.Ignore()
		}
	}
	f.use = s.unpack().use
	if describe(f.File, f.Line).Func == "" {
		remember(Range{File: f.File, From: f.Line, To: f.Line, Func: f.Func})
	}
	return f
}

// remember lets a site that came from the stack be matched to its function.
func remember(r Range) {
	registry.Lock()
	defer registry.Unlock()
	registry.ranges[r.File] = append(registry.ranges[r.File], registered{Range: r})
}

// unresolved is the line of a site whose caller has yet to be looked for.
const unresolved = math.MaxUint32

// Caller returns the site of the first caller that is not a helper, as the
// generator would have passed it. The search starts skip frames above the
// function that calls Caller.
//
// If that first frame is not the answer, the rest of the search waits until
// something is allocated: helpers that recurse through function values would
// otherwise walk the whole stack at every level.
func Caller(skip int) Site {
	if unrace.Enabled {
		defer unrace.Hide().Restore()
	}
	var pc [1]uintptr
	if runtime.Callers(skip+2, pc[:]) == 1 {
		if f := frameAt(pc[0]); !f.plumbing && !f.helper {
			return Typed(At(f.File, f.Line), f.use)
		}
	}
	return Site{lines: unresolved}
}

// Resolve finishes a search that Caller put off.
func Resolve(s Site) Site {
	if s.file != nil || uint32(s.lines) != unresolved {
		return s
	}
	p := s.unpack()
	p.line = 0
	for pc := range gort.Callers {
		if p.climb(frameAt(pc)) {
			return p.pack()
		}
	}
	p.climb(resolve(gort.Current().Creator))
	return p.pack()
}

// climb adds the next frame outwards, and reports whether it takes the blame.
func (p *place) climb(f *frame) bool {
	if f.plumbing {
		return false
	}
	if p.use == 0 || f.use == Ignore {
		p.use = f.use
	}
	if !f.helper {
		p.file, p.line = f.File, int32(f.Line)
	} else if p.inFile == "" {
		p.inFile, p.inLine = f.File, int32(f.Line)
	}
	return !f.helper
}

// outsideDependencies moves the blame from a line of a dependency to the nearest
// caller in the user's own code, if there is one.
func (o *Origin) outsideDependencies() *Origin {
	for pc := range gort.Callers {
		if f := frameAt(pc); !f.plumbing && !f.helper && !inDependency(f.File) {
			outer := Typed(At(f.File, f.Line), uint32(o.Site.rest)).In(Position(o.Site))
			if f.use == Ignore {
				outer = outer.Ignore()
			}
			return Intern(outer)
		}
	}
	return o
}

func inDependency(file string) bool { return strings.Contains(file, "@v") }

// isOtherModule is for a dependency that is replaced by a folder, whose files' names have no version.
func isOtherModule(raw runtime.Frame) bool {
	if _, rewritten := folderOf(raw); rewritten {
		return false
	}
	own, pkg := buildInfo().Main.Path, strings.TrimSuffix(packageOf(raw.Function), "_test")
	return own != "" && pkg != "main" && !strings.HasPrefix(pkg+"/", own+"/")
}

// A Stack is a list of return addresses, packed so that it can be a map key.
type Stack string

// Capture returns the nearest n frames that are not plumbing.
func Capture(n int) Stack {
	var pcs [config.MaxStack + 32]uintptr
	var packed []byte
	var last *frame
	for _, pc := range pcs[:runtime.Callers(2, pcs[:n+32])] {
		f := frameAt(pc)
		if f.plumbing || last != nil && last.Func == f.Func && isStub(f) {
			continue
		}
		if packed, last = binary.LittleEndian.AppendUint64(packed, uint64(pc)), f; len(packed) == 8*n {
			break
		}
	}
	return Stack(packed)
}

// isStub reports whether f may be in the forwarding function that keeps a
// helper's name. Those sit on the helper's first line.
func isStub(f *frame) bool {
	for _, r := range rangesAt(f.File, f.Line) {
		if r.Helper && r.From == f.Line {
			return true
		}
	}
	return false
}

// Lines returns the frames of s, innermost first.
func (s Stack) Lines() (lines []finding.Site) {
	for b := []byte(s); len(b) > 0; b = b[8:] {
		lines = append(lines, frameAt(uintptr(binary.LittleEndian.Uint64(b))).Site)
	}
	return lines
}
