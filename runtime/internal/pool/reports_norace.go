//go:build !race

package pool

func racesReported() int { return 0 }
