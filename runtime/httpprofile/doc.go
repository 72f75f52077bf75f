// Package httpprofile serves a profile of the live blocks at /debug/pprof/dbgheap.
// Generated code imports it for its effect, in programs that import net/http/pprof.
// It is not for use by hand.
package httpprofile
