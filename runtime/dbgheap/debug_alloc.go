//go:build dbgheap

package dbgheap

import (
	"fmt"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

// Enabled reports whether this is the debug build.
const Enabled = true

// toUser is the frames from allocSite or freeSite up to the user's code.
const toUser = 3

func (e *explicit) allocSite() site.Site {
	if e == nil {
		return site.Caller(toUser)
	}
	t := e.use.Type()
	if e.use != NormalBlock && e.use != IgnoreBlock && (t != ClientBlock && t != CRTBlock || e.use>>32 != 0) {
		panic(fmt.Sprintf("dbgheap: %s:%d: bad block type %#x; use NormalBlock, IgnoreBlock, CRTBlock or Client(n)", e.file, e.line, int64(e.use)))
	}
	return site.Explicit(uint32(e.use), e.file, e.line)
}

func (e *explicit) freeSite() (_ site.Site, use uint32) {
	if e == nil {
		return site.Caller(toUser), ledger.AnyUse
	}
	return site.At(e.file, e.line), uint32(e.use)
}

func malloc(e *explicit, size, align int, zero bool) []byte {
	return heap.Process.AllocBytes(e.allocSite(), size, align, zero)
}

func realloc(e *explicit, b []byte, size, align int) []byte {
	if e != nil && base.Start(b) != nil {
		if size == 0 {
			free(e, b)
			return nil
		}
		return heap.Process.ReallocBytes(site.At(e.file, e.line), b, size, align)
	}
	return heap.Process.ReallocBytes(e.allocSite(), b, size, align)
}

func free(e *explicit, b []byte) {
	s, use := e.freeSite()
	heap.Process.Free(s, base.Start(b), ledger.FamilyMalloc, use)
}

func msize(b []byte) int { return heap.Process.Size(base.Start(b)) }

func newValue[T any](e *explicit) *T         { return heap.NewValue[T](heap.Process, e.allocSite()) }
func newSlice[T any](e *explicit, n int) []T { return heap.NewSlice[T](heap.Process, e.allocSite(), n) }

func deleteValue[T any](e *explicit, p *T) {
	s, use := e.freeSite()
	heap.Process.Free(s, unsafe.Pointer(p), ledger.FamilyNew, use)
}

func deleteSlice[T any](e *explicit, values []T) {
	s, use := e.freeSite()
	heap.Process.Free(s, base.Start(values), ledger.FamilyNew, use)
}
