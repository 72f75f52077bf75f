// Package unrace keeps dbgheap's own work out of the race detector's sight.
//
// The detector takes every lock and atomic operation to order goroutines. If it saw
// ours, two goroutines that both allocate would look synchronised, and their races
// would go unreported. So every way into the runtime starts with
//
//	if unrace.Enabled {
//		defer unrace.Hide().Restore()
//	}
//
// and user code, such as a hook, is called under [Show].
//
// runtime.RaceDisable hides synchronisation only, and then all that our locks
// protect would be reported. Memory accesses are hidden by a bit in the detector's
// own state for the goroutine, for which Go has no call.
//
// The build tag dbgheap_selfcheck hides nothing, so that -race checks dbgheap itself.
package unrace

// A State says whether the goroutine was hidden.
type State struct{ hidden bool }

// Hide makes the detector ignore the calling goroutine, and returns the state before.
func Hide() State { return set(true) }

// Show undoes Hide for a while, and returns the state before.
func Show() State { return set(false) }

// Restore goes back to s.
func (s State) Restore() { set(s.hidden) }
