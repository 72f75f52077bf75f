// Package sysmem gets zeroed, page-aligned memory from the operating system.
//
// Each system supplies:
//
//	Map(n)          n bytes, or nil
//	Unmap(b)        takes back exactly what Map returned
//	Protect(b, on)  makes whole pages inaccessible, or accessible again
//	Discard(b)      gives whole pages back; they stay mapped and read as zero
//
// Protect and Discard report false where the system cannot do it.
package sysmem

import "os"

// PageSize is the unit of Protect and Discard.
var PageSize = uintptr(os.Getpagesize())

// RoundUp rounds n up to a multiple of unit, a power of two.
func RoundUp(n, unit uintptr) uintptr { return (n + unit - 1) &^ (unit - 1) }
