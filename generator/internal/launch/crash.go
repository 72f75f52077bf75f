package launch

import (
	"bytes"
	"encoding/json"
	"path"
	"regexp"
	"strconv"
	"strings"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

// A Locator spells a frame's file as reports do. It returns "" for a file that is
// not the user's or a dependency's.
type Locator func(function, file string) string

var (
	faultAddress = regexp.MustCompile(`(?s)SIG(?:SEGV|BUS).*? addr=0x([0-9a-f]+)`)
	frameLines   = regexp.MustCompile(`(?m)^(\S.*)\(.*\)\n\t(.+?):(\d+)(?: .*)?$`)
)

// explain finds the block whose pages a process died on.
func explain(prefix string, locate Locator) (f finding.Finding, ok bool) {
	crash := string(read(prefix + finding.CrashSuffix))
	match := faultAddress.FindStringSubmatch(crash)
	if match == nil {
		return f, false
	}
	addr, _ := strconv.ParseUint(match[1], 16, 64)
	var hit finding.Paged
	for line := range bytes.Lines(read(prefix + finding.PagesSuffix)) {
		var p finding.Paged
		if json.Unmarshal(line, &p) == nil && p.From <= addr && addr < p.To {
			hit, ok = p, true
		}
	}

	var access byte // unknown
	if note := read(prefix + finding.AccessSuffix); len(note) == 1 {
		access = note[0]
	}
	f = finding.AsPageHit(hit.Block, hit.Freed, access, int64(addr-hit.Addr))
	f.Notes[len(f.Notes)-1] += ", which caused the crash above"

	// The first goroutine listed is the one that faulted, unless a thread of C's did.
	f.Access.FromC = !strings.Contains(crash, "[signal SIG")
	_, trace, _ := strings.Cut(crash, "\ngoroutine ")
	trace, _, _ = strings.Cut(trace, "\n\n")
	for _, frame := range frameLines.FindAllStringSubmatch(trace, -1) {
		if file := locate(frame[1], frame[2]); file != "" && !strings.HasPrefix(path.Base(file), "_cgo_") {
			f.Access.File = file
			f.Access.Line, _ = strconv.Atoi(frame[3])
			break
		}
	}
	return f, ok
}
