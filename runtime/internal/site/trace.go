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
	for _, raw := range framesOf(pcs) {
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

// framesOf returns the frames of return addresses, with each call of C on the line where it opens.
func framesOf(pcs []uintptr) (list []runtime.Frame) {
	// An extra address makes CallersFrames give the callers of a function that is inlined in the last.
	frames := runtime.CallersFrames(append(slices.Clip(pcs), 0))
	for more := true; more; {
		var raw runtime.Frame
		raw, more = frames.Next()
		list = append(list, raw)
	}
	// cgo makes a call with pointers in a closure, and puts that call and the closure's own on the last line.
	for i := 2; i < len(list); i++ {
		_, _, callsC := cutGlue(list[i-2].Function)
		closure, caller := &list[i-1], &list[i]
		if callsC && closure.File == caller.File && closure.Line == caller.Line && isClosure(closure.Function) {
			if start := gort.StartLine(*closure); 0 < start && start < closure.Line {
				closure.Line, caller.Line = start, start
			}
		}
	}
	return list
}

// isClosure reports whether a function's name ends as in f.func1, or f.func1.2.
func isClosure(function string) bool {
	return strings.HasSuffix(strings.TrimRight(function, "0123456789."), ".func")
}

// cutGlue splits the name of a function through which cgo calls C.
func cutGlue(function string) (pkg, cName string, ok bool) {
	if pkg, cName, ok = strings.Cut(function, "._Cfunc_"); !ok {
		pkg, cName, ok = strings.Cut(function, "._C2func_")
	}
	return pkg, cName, ok
}

func (t *Trace) note(raw runtime.Frame) {
	if pkg, name, ok := cutGlue(raw.Function); ok && t.CFunc == "" {
		first, _, _ := strings.Cut(pkg, "/")
		t.CFunc, t.Library = name, slices.Contains([]string{"net", "os", "plugin", "runtime", "crypto"}, first) && moduleOf(pkg+"/") == nil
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
