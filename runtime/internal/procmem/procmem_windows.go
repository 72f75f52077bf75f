package procmem

import (
	"errors"
	"iter"
	"slices"
	"syscall"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/heapdump"
)

var (
	kernel32          = syscall.NewLazyDLL("kernel32.dll")
	virtualQuery      = kernel32.NewProc("VirtualQuery")
	getModuleFileName = kernel32.NewProc("GetModuleFileNameW")
	thread32First     = kernel32.NewProc("Thread32First")
	thread32Next      = kernel32.NewProc("Thread32Next")
	openThread        = kernel32.NewProc("OpenThread")
	getThreadContext  = kernel32.NewProc("GetThreadContext")
)

// region is MEMORY_BASIC_INFORMATION.
type region struct {
	from, allocation     uintptr
	_                    uint32
	size                 uintptr
	state, protect, kind uint32
}

const (
	memCommit = 0x1000
	memMapped = 0x40000
	memImage  = 0x1000000

	pageReadable   = 0xEE
	pageWritable   = 0xCC
	pageExecutable = 0xF0
	pageUnsafe     = 0x700 // a stack's guard, or a device's memory
)

// Mappings returns the process's mappings, in the order of their addresses. The
// Offset of one in a program or a DLL counts from the start of that module.
func Mappings() (maps []Mapping, err error) {
	modules := map[uintptr]string{}
	for r := new(region); ; {
		if n, _, _ := virtualQuery.Call(r.from+r.size, uintptr(unsafe.Pointer(r)), unsafe.Sizeof(*r)); n == 0 {
			break
		}
		if r.state != memCommit || r.protect&pageUnsafe != 0 {
			continue
		}
		m := Mapping{Range: Range{r.from, r.from + r.size}, Offset: uint64(r.from - r.allocation)}
		m.Readable, m.Writable, m.Executable = r.protect&pageReadable != 0, r.protect&pageWritable != 0, r.protect&pageExecutable != 0
		switch r.kind {
		case memMapped:
			m.Path = "[mapped]"
		case memImage:
			if modules[r.allocation] == "" {
				modules[r.allocation] = modulePath(r.allocation)
			}
			m.Path = modules[r.allocation]
		}
		maps = append(maps, m)
	}
	if len(maps) == 0 {
		return nil, errors.New("VirtualQuery lists no memory")
	}
	return maps, nil
}

func modulePath(module uintptr) string {
	name := make([]uint16, 1024)
	n, _, _ := getModuleFileName.Call(module, uintptr(unsafe.Pointer(&name[0])), uintptr(len(name)))
	if n == 0 {
		return "[image]"
	}
	return syscall.UTF16ToString(name[:n])
}

// threadEntry is THREADENTRY32.
type threadEntry struct {
	size, _, id, process uint32
	_                    [3]uint32
}

// Threads returns the process's threads, but for those that have only Go's frames.
func Threads(goThreads map[int]Range) (threads []Thread) {
	snapshot, err := syscall.CreateToolhelp32Snapshot(syscall.TH32CS_SNAPTHREAD, 0)
	if err != nil {
		return nil
	}
	defer func() { _ = syscall.CloseHandle(snapshot) }()
	process := uint32(syscall.Getpid())
	for next := thread32First; ; next = thread32Next {
		entry := threadEntry{size: uint32(unsafe.Sizeof(threadEntry{}))}
		if ok, _, _ := next.Call(uintptr(snapshot), uintptr(unsafe.Pointer(&entry))); ok == 0 {
			return threads
		}
		if _, onlyGo := goThreads[int(entry.id)]; entry.process == process && !onlyGo {
			threads = append(threads, Thread{ID: int(entry.id), SP: restingSP(entry.id)})
		}
	}
}

// restingSP returns a thread's stack pointer, or 0 if two looks find the thread in
// different places. It knows the CONTEXT of amd64, where alone native blocks are checked.
func restingSP(id uint32) uintptr {
	const (
		mayGetContext, contextControl = 0x8, 0x100001
		flagsAt, spAt, pcAt           = 0x30, 0x98, 0xF8
	)
	thread, _, _ := openThread.Call(mayGetContext, 0, uintptr(id))
	if thread == 0 {
		return 0
	}
	defer func() { _ = syscall.CloseHandle(syscall.Handle(thread)) }()
	look := func() (sp, pc uintptr) {
		context := new([2048]byte) // Go aligns a value of this size as CONTEXT must be
		*(*uint32)(unsafe.Pointer(&context[flagsAt])) = contextControl
		_, _, _ = getThreadContext.Call(thread, uintptr(unsafe.Pointer(context)))
		return heapdump.Word(context[spAt:]), heapdump.Word(context[pcAt:])
	}
	sp, pc := look()
	if spAgain, pcAgain := look(); spAgain != sp || pcAgain != pc {
		return 0
	}
	return sp
}

// DeadStacks returns the parts of threads' stacks that hold nothing of C's any more:
// all of a thread's that has only Go's frames, and of another's, what lies below its
// stack pointer. Windows unmaps the stack of one that has ended.
func DeadStacks(maps []Mapping, goThreads map[int]Range, threads []Thread) (dead []Range) {
	below := func(end uintptr) {
		if i := slices.IndexFunc(maps, func(m Mapping) bool { return m.Holds(end - 1) }); i >= 0 {
			dead = append(dead, Range{maps[i].From, end})
		}
	}
	for _, stack := range goThreads {
		below(stack.To)
	}
	for _, t := range threads {
		below(t.SP)
	}
	return dead
}

// KernelHeld yields the words that the program has given to the kernel to keep. Windows tells none.
func KernelHeld(func(uintptr) bool) {}

func touched(r Range) iter.Seq[Range] { return slices.Values([]Range{r}) }
