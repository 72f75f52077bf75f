// Package symbols names addresses in C code.
//
// It reads symbol tables itself. Demangled names and lines need libraries that the
// runtime must not import, so under "dbgheapgen test" and "run" it asks dbgheapgen.
package symbols

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/procmem"
)

var known = struct {
	sync.Mutex
	frames map[uintptr]finding.CFrame
}{frames: map[uintptr]finding.CFrame{}}

// A place is an address, with the file that it is in.
type place struct {
	pc   uintptr
	file *file
	addr uint64 // as the file's own symbols count
}

// Name returns the frame of each return address.
func Name(pcs []uintptr) []finding.CFrame {
	known.Lock()
	defer known.Unlock()
	var unknown []uintptr
	for _, pc := range pcs {
		if _, ok := known.frames[pc]; !ok {
			known.frames[pc], unknown = finding.CFrame{}, append(unknown, pc)
		}
	}
	places := locate(unknown)
	better := askTool(places)
	for i, p := range places {
		f := finding.CFrame{Func: p.file.function(p.addr)}
		if i < len(better) && better[i].Func != "" {
			f = better[i]
		}
		f.Object = p.file.object
		known.frames[p.pc] = f
	}
	frames := make([]finding.CFrame, len(pcs))
	for i, pc := range pcs {
		frames[i] = known.frames[pc]
	}
	return frames
}

// MayHideOperators reports whether pc is in a C++ library that does not use the
// process's operators new and delete, and so may have a copy of its own.
func MayHideOperators(pc uintptr) bool {
	known.Lock()
	defer known.Unlock()
	places := locate([]uintptr{pc})
	return len(places) == 1 && places[0].file.hidesOperators
}

// locate leaves out the addresses that are in no file.
func locate(pcs []uintptr) (places []place) {
	if len(pcs) == 0 {
		return nil
	}
	maps, _ := procmem.Mappings()
	for _, pc := range pcs {
		call := pc - 1
		i := slices.IndexFunc(maps, func(m procmem.Mapping) bool { return m.Holds(call) })
		if i >= 0 && filepath.IsAbs(maps[i].Path) {
			f := open(maps[i].Path)
			places = append(places, place{pc, f, f.address(uint64(call-maps[i].From) + maps[i].Offset)})
		}
	}
	return places
}

var tool = os.Getenv(finding.SymbolizerVariable)

// askTool returns nil if dbgheapgen is not there, or fails.
func askTool(places []place) (frames []finding.CFrame) {
	if tool == "" || len(places) == 0 {
		return nil
	}
	var question []finding.CodeAddress
	for _, p := range places {
		question = append(question, finding.CodeAddress{Path: p.file.path, Addr: p.addr})
	}
	text, _ := json.Marshal(question)
	cmd := exec.Command(tool, finding.SymbolizeCommand)
	cmd.Stdin, cmd.Env = bytes.NewReader(text), []string{}
	if answer, err := cmd.Output(); err != nil || json.Unmarshal(answer, &frames) != nil {
		return nil
	}
	return frames
}
