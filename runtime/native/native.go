//go:build cgo

package native

// // The bridge looks for this symbol, because it must know before Go starts.
// const int dbgheap_native_linked = 1;
import "C"

import (
	_ "github.com/dbgheap/dbgheap/runtime/cbridge" // which has the allocator
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
)

func init() { heap.Process.Native().Want() }
