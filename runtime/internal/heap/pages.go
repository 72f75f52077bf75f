package heap

import (
	"bytes"
	"os"
	"strconv"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/base"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
	"github.com/dbgheap/dbgheap/runtime/internal/sysmem"
)

// With pages=1 a block ends against an inaccessible page inside its slot, and
// all its pages are sealed while it is in quarantine.

var (
	pagedBlocks    int
	maxPagedBlocks = -1
	toldOfLimit    bool
)

// pagedLimit leaves a quarter of the system's mappings to the rest of the
// program. A paged block takes two.
func pagedLimit() int {
	text, _ := os.ReadFile("/proc/sys/vm/max_map_count")
	mappings, err := strconv.Atoi(string(bytes.TrimSpace(text)))
	if err != nil {
		mappings = 65530
	}
	return min(mappings, 1<<20) * 3 / 8
}

// createPaged reports false if the block has to do with guard bytes.
func createPaged(b *block, t *ticket, r *Request) bool {
	if maxPagedBlocks < 0 {
		maxPagedBlocks = pagedLimit()
	}
	if pagedBlocks < maxPagedBlocks {
		plain := t.origin
		if r.Align != 0 {
			t.align(r.Align)
		}
		data := sysmem.RoundUp(uintptr(r.Size+guardSize+max(r.Align, base.Align)), sysmem.PageSize)
		if createSlab(b, t, r, data-uintptr(r.Size)+2*sysmem.PageSize, paged); b.data == nil {
			return false
		}
		if sysmem.Protect(b.pages(b.end()), true) {
			pagedBlocks++
			return true
		}
		slabs.Free(b.span, b.slot)
		*b, t.origin, maxPagedBlocks = block{}, plain, pagedBlocks
	}
	if !toldOfLimit {
		toldOfLimit = true
		report.Notice("pages=1: the system allows no more than %d guard pages; further blocks get guard bytes only", maxPagedBlocks)
	}
	return false
}

// pages returns b's memory from the page that holds addr to the end of the guard page.
func (b *block) pages(addr uintptr) []byte {
	addr &^= sysmem.PageSize - 1
	return unsafe.Slice((*byte)(unsafe.Add(b.data, addr-uintptr(b.data))), b.end()+sysmem.PageSize-addr)
}

func seal(b *block) {
	sysmem.Protect(b.pages(uintptr(b.data)-guardSize), true)
	journal(b)
}

func unseal(b *block) bool {
	pagedBlocks--
	return sysmem.Protect(b.pages(uintptr(b.data)-guardSize), false)
}
