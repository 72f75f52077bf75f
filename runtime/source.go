// Package runtime carries the source of the packages below it. "dbgheapgen test"
// builds from this copy, so that a module need not depend on dbgheap.
package runtime

import "embed"

// Source holds this folder's subfolders.
//
//go:embed baseline cbridge dbgheap entry finding httpprofile internal leakgate native stale
var Source embed.FS
