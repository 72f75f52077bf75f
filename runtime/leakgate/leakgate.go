// Package leakgate fails tests that leak or damage blocks, and names the lines.
//
// Before a gate calls a block leaked it lets finalizers and cleanups run. Under a
// gate, a fault fails the run and does not panic.
//
// Without the build tag dbgheap the gates do nothing, unless DBGHEAP=require=1,
// which makes them fail.
package leakgate

import "testing"

// Main is the whole of a TestMain. It runs the tests, checks for damage and for
// blocks that the tests allocated and did not free, and exits. Its options also
// apply to every [Check] in the package.
func Main(m *testing.M, opts ...Option) { runMain(m, opts) }

// Check is the first line of a test, benchmark or fuzz target. It fails it for each
// block that it leaks or damages. Those are the blocks allocated by its goroutine
// and that goroutine's descendants, so it is right under t.Parallel too. The check
// runs after the test's later cleanups and its subtests.
func Check(t testing.TB, opts ...Option) {
	t.Helper()
	check(t, opts)
}

// FailEach tests f's handling of allocation failure. It counts f's allocations,
// then runs f in two subtests for each: one fails only that allocation, and one
// fails all from there on. Every run has a [Check]. Calls that cannot fail
// (C.malloc, C.CString, C.CBytes, New) are not failed.
//
// The function f must not treat a failed allocation as a failed test. Without the
// build tag, it runs once.
func FailEach(t *testing.T, f func(t *testing.T)) {
	t.Helper()
	failEach(t, f)
}

// Steady calls f several times, and fails t if any site holds more blocks after
// every call. That finds the leaks that stay reachable, such as an object that a C
// library keeps in a list until it is closed. A cache that fills once passes.
// Without the build tag, f runs once.
func Steady(t testing.TB, f func(), opts ...Option) {
	t.Helper()
	steady(t, f, opts)
}
