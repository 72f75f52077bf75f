//go:build race

package pool

import "runtime"

// racesReported returns how many races the detector has reported.
func racesReported() int { return runtime.RaceErrors() }
