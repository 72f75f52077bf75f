package site

import (
	"reflect"
	"runtime"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/gort"
)

// A Trace is a Go stack that C recorded by its frame pointers, resolved.
type Trace struct {
	Site   Site           // as the generator would have passed it; the zero Site if no frame takes the blame
	Caller finding.Site   // the user's own nearest line, if Site is in a dependency
	Lines  []finding.Site // all but the plumbing, innermost first
	CFunc  string         // the C function that Go called

	Library   bool // the standard library made the call, for reasons of its own
	Startup   bool // it ran under a package's initialisation or a package-level Once
	Finalizer bool // it ran under a finalizer or a cleanup
}

// TraceOf resolves return addresses, innermost first.
func TraceOf(pcs []uintptr) (t Trace) {
	if len(pcs) == 0 {
		return t
	}
	var p place
	blamed, foreign := false, false
	// An extra address makes CallersFrames give the callers of a function that is inlined in the last.
	frames := runtime.CallersFrames(append(slices.Clip(pcs), 0))
	for more := true; more; {
		var raw runtime.Frame
		raw, more = frames.Next()
		t.note(raw)
		f := resolve(raw)
		if f.plumbing {
			continue
		}
		if n := len(t.Lines); n == 0 || t.Lines[n-1].String() != f.String() { // cgo wraps some calls in a closure
			t.Lines = append(t.Lines, f.Site)
		}
		switch {
		case !blamed:
			blamed, foreign = p.climb(f), f.dependency
		case foreign && !f.dependency && !f.helper:
			t.Caller, foreign = f.Site, false
			if f.use == Ignore {
				p.use = Ignore
			}
		}
	}
	t.Site = p.pack()
	return t
}

func (t *Trace) note(raw runtime.Frame) {
	for _, glue := range []string{"._Cfunc_", "._C2func_"} {
		if pkg, name, ok := strings.Cut(raw.Function, glue); ok && t.CFunc == "" {
			first, _, _ := strings.Cut(pkg, "/")
			t.CFunc, t.Library = name, slices.Contains([]string{"net", "os", "plugin", "runtime", "crypto"}, first) && moduleOf(pkg+"/") == nil
		}
	}
	t.Startup = t.Startup || raw.Function == startupMarker || strings.HasPrefix(raw.Function, "runtime.doInit")
	t.Finalizer = t.Finalizer || gort.RunsFinalizers(raw.Function)
}

const startupMarker = ourRuntime + "internal/site.RunAsStartup"

// RunAsStartup calls f, and leaves a frame that says so on the stack.
//
//go:noinline
func RunAsStartup(f func()) { f() }

// InStartup reports whether RunAsStartup is on the calling goroutine's stack.
func InStartup() bool {
	marker := reflect.ValueOf(RunAsStartup).Pointer()
	for pc := range gort.Callers {
		if f := runtime.FuncForPC(pc - 1); f != nil && f.Entry() == marker {
			return true
		}
	}
	return false
}
