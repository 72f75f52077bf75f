package procmem

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/heapdump"
	"github.com/dbgheap/dbgheap/runtime/internal/sysmem"
)

// Package os would tell the go command of each of these files, and no test that
// reads one could be cached. So they are read with system calls.

func readFile(name string) ([]byte, error) {
	fd, err := syscall.Open(name, syscall.O_RDONLY|syscall.O_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w", name, err)
	}
	defer func() { _ = syscall.Close(fd) }()
	var text []byte
	for {
		text = slices.Grow(text, 4096)
		n, err := syscall.Read(fd, text[len(text):cap(text)])
		if n > 0 {
			text = text[:len(text)+n]
		} else if !errors.Is(err, syscall.EINTR) {
			return text, err
		}
	}
}

func readDir(name string) (names []string) {
	fd, err := syscall.Open(name, syscall.O_RDONLY|syscall.O_CLOEXEC|syscall.O_DIRECTORY, 0)
	if err != nil {
		return nil
	}
	defer func() { _ = syscall.Close(fd) }()
	buf := make([]byte, 8192)
	for {
		n, _ := syscall.ReadDirent(fd, buf)
		if n <= 0 {
			return names
		}
		_, _, names = syscall.ParseDirent(buf[:n], -1, names)
	}
}

func hex(text string) uintptr {
	n, _ := strconv.ParseUint(strings.TrimPrefix(text, "0x"), 16, 64)
	return uintptr(n)
}

// Mappings returns the process's mappings, in the order of their addresses.
func Mappings() (maps []Mapping, err error) {
	text, err := readFile("/proc/self/maps")
	for line := range strings.Lines(string(text)) {
		fields := strings.SplitN(strings.TrimSuffix(line, "\n"), " ", 6)
		if len(fields) < 5 || len(fields[1]) < 3 {
			continue
		}
		from, to, _ := strings.Cut(fields[0], "-")
		m := Mapping{Range: Range{hex(from), hex(to)}, Offset: uint64(hex(fields[2]))}
		m.Readable, m.Writable, m.Executable = fields[1][0] == 'r', fields[1][1] == 'w', fields[1][2] == 'x'
		if len(fields) == 6 && !strings.Contains(fields[5], "[anon") {
			m.Path = strings.TrimSpace(fields[5])
		}
		maps = append(maps, m)
	}
	return maps, err
}

// Threads returns the process's threads, but for those that have only Go's frames.
func Threads(goThreads map[int]Range) (threads []Thread) {
	for _, name := range readDir("/proc/self/task") {
		id, _ := strconv.Atoi(name)
		if _, onlyGo := goThreads[id]; onlyGo {
			continue
		}
		t := Thread{ID: id}
		text, _ := readFile("/proc/self/task/" + name + "/syscall")
		if fields := strings.Fields(string(text)); len(fields) >= 3 { // they end with the stack pointer and the program counter
			t.SP = hex(fields[len(fields)-2])
		}
		clear(text) // it has the call's arguments
		threads = append(threads, t)
	}
	return threads
}

// cookieSeal is that of cbridge/thread.c.
const cookieSeal = 0xD8C4A1F35E6B9207 & (1<<(8*unsafe.Sizeof(uintptr(0))) - 1)

// cookie finds the variable by which a thread has marked the mapping of its stack. It
// returns that address, or that of the C library's record of the thread where that lies
// lower, as on arm64. The library keeps the record, and what it points to, for the next thread.
func cookie(m Mapping) (at uintptr, thread int) {
	const mostVariables = 1 << 20
	top := Range{m.To - min(m.To-m.From, mostVariables), m.To}
	Read(top, func(mem []byte) {
		const word = int(unsafe.Sizeof(at))
		start := uintptr(unsafe.Pointer(&mem[0]))
		for i := 0; i+2*word <= len(mem) && at == 0; i += word {
			if heapdump.Word(mem[i:])^cookieSeal == start+uintptr(i) {
				at, thread = start+uintptr(i), int(heapdump.Word(mem[i+word:]))
			}
		}
	})
	if record := Word(at + 2*unsafe.Sizeof(at)); m.Holds(record) {
		at = min(at, record)
	}
	return at, thread
}

// DeadStacks returns the parts of threads' stacks that hold nothing of C's any more:
// all of a thread's that has ended or has only Go's frames, and of another's, what
// lies below its stack pointer.
func DeadStacks(maps []Mapping, goThreads map[int]Range, threads []Thread) (dead []Range) {
	const redZone = 128 // a function may use this much below the stack pointer
	for i, m := range maps {
		isMain := m.Path == "[stack]"
		hasGuard := i > 0 && maps[i-1].To == m.From && !maps[i-1].Readable && m.Path == ""
		if !m.Writable || !isMain && !hasGuard {
			continue
		}
		end := uintptr(0)
		for _, stack := range goThreads {
			if m.Holds(stack.To - 1) {
				end = stack.To
			}
		}
		owner := syscall.Getpid()
		if end == 0 && !isMain {
			if end, owner = cookie(m); goThreads[owner] != (Range{}) {
				end = 0 // the id has been used again
			}
		} else if end != 0 {
			owner = 0
		}
		if i := slices.IndexFunc(threads, func(t Thread) bool { return t.ID == owner }); i >= 0 {
			if end = 0; m.Holds(threads[i].SP - redZone) {
				end = threads[i].SP - redZone
			}
		}
		if end != 0 {
			dead = append(dead, Range{m.From, end})
		}
	}
	return dead
}

// KernelHeld yields the words that the program has given to the kernel to keep: the data of epoll's entries.
func KernelHeld(yield func(uintptr) bool) {
	link := make([]byte, 64)
	for _, fd := range readDir("/proc/self/fd") {
		if n, err := syscall.Readlink("/proc/self/fd/"+fd, link); err != nil || !bytes.Contains(link[:n], []byte("eventpoll")) {
			continue
		}
		text, _ := readFile("/proc/self/fdinfo/" + fd)
		fields := strings.Fields(string(text))
		for i, field := range fields {
			if field == "data:" && i+1 < len(fields) && !yield(hex(fields[i+1])) {
				return
			}
		}
	}
}

// touched yields the parts of r whose pages are in memory or in swap. A program may
// reserve far more than could be read. If the kernel does not tell, it yields all of r.
func touched(r Range) iter.Seq[Range] {
	return func(yield func(Range) bool) {
		const presentOrSwapped, entrySize, batch = 3 << 62, 8, 8192
		page := sysmem.PageSize
		if r.To-r.From <= 16*page {
			yield(r)
			return
		}
		fd, err := syscall.Open("/proc/self/pagemap", syscall.O_RDONLY|syscall.O_CLOEXEC, 0)
		if err != nil {
			yield(r)
			return
		}
		defer func() { _ = syscall.Close(fd) }()
		entries := make([]byte, entrySize*min(batch, (r.To-r.From)/page+2))
		run := Range{r.From, r.From}
		for run.To < r.To {
			n, _ := syscall.Pread(fd, entries, int64(run.To/page)*entrySize)
			if n < entrySize {
				run.To = r.To
			}
			for i := 0; i+entrySize <= n && run.To < r.To; i += entrySize {
				next := min(run.To&^(page-1)+page, r.To)
				if binary.NativeEndian.Uint64(entries[i:])&presentOrSwapped != 0 {
					run.To = next
					continue
				}
				if run.From < run.To && !yield(run) {
					return
				}
				run = Range{next, next}
			}
		}
		if run.From < run.To {
			yield(run)
		}
	}
}
