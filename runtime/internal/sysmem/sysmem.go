// Package sysmem gets zeroed, page-aligned memory from the operating system.
package sysmem

import (
	"bytes"
	"os"
	"strconv"
)

// PageSize is the unit of Protect and Discard.
var PageSize = uintptr(os.Getpagesize())

// RoundUp rounds n up to a multiple of unit, a power of two.
func RoundUp(n, unit uintptr) uintptr { return (n + unit - 1) &^ (unit - 1) }

// MaxMappings returns how many mappings the system allows a process.
func MaxMappings() int {
	text, _ := os.ReadFile("/proc/sys/vm/max_map_count")
	n, err := strconv.Atoi(string(bytes.TrimSpace(text)))
	if err != nil {
		return 65530
	}
	return min(n, 1<<20)
}
