package procmem

import (
	"runtime"
	"slices"
	"testing"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/sysmem"
)

func TestWritableLeavesOutHolesAndDevices(t *testing.T) {
	maps := []Mapping{
		{Range: Range{0, 100}, Readable: true, Writable: true},
		{Range: Range{100, 200}, Readable: true, Path: "/lib/libc.so"},
		{Range: Range{200, 300}, Readable: true, Writable: true, Path: "/dev/dri/card0"},
		{Range: Range{300, 400}, Readable: true, Writable: true, Path: "[stack]"},
	}
	want := []Range{{0, 10}, {30, 90}, {350, 400}}
	if got := Writable(maps, []Range{{90, 350}, {10, 30}, {15, 20}}); !slices.Equal(got, want) {
		t.Error(got)
	}
}

func TestReadSurvivesInaccessibleMemory(t *testing.T) {
	if runtime.GOARCH == "386" {
		t.Skip("native blocks are not checked there, and under qemu Go does not survive a signal")
	}
	mem := sysmem.Map(1 << 20)
	defer sysmem.Unmap(mem)
	mem[0], mem[len(mem)-1] = 1, 2
	hole := mem[512<<10:][:sysmem.PageSize]
	if hole[0] = 4; !sysmem.Protect(hole, true) {
		t.Skip("this system has no inaccessible pages")
	}
	start, sum := uintptr(unsafe.Pointer(&mem[0])), 0
	Read(Range{start, start + uintptr(len(mem))}, func(piece []byte) {
		for _, c := range piece {
			sum += int(c)
		}
	})
	if sum != 3 || Word(start+512<<10) != 0 || Word(start) == 0 {
		t.Error(sum)
	}
}
