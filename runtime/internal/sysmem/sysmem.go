// Package sysmem gets zeroed, page-aligned memory from the operating system.
package sysmem

import "os"

// PageSize is the unit of Protect and Discard.
var PageSize = uintptr(os.Getpagesize())

// RoundUp rounds n up to a multiple of unit, a power of two.
func RoundUp(n, unit uintptr) uintptr { return (n + unit - 1) &^ (unit - 1) }
