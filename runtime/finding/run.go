package finding

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
)

// "dbgheapgen test" and "run" set these variables for the programs they start.
const (
	// RunVariable names a folder. Each process leaves its files there, named
	// by a prefix of its own and one of the suffixes below.
	RunVariable = "DBGHEAP_RUN"
	// ColorVariable is set when the output ends up on a terminal.
	ColorVariable = "DBGHEAP_COLOR"
	// SymbolizerVariable names the dbgheapgen that can name C code. Run with the
	// argument SymbolizeCommand, it reads a JSON list of CodeAddress and writes a
	// JSON list of as many CFrames.
	SymbolizerVariable = "DBGHEAP_SYMBOLIZER"
)

// SymbolizeCommand is explained at SymbolizerVariable.
const SymbolizeCommand = "symbolize"

// A CodeAddress is an instruction in a program or shared library.
type CodeAddress struct {
	Path string
	Addr uint64 // as the file's own symbols and debug information count
}

// A Tally is what one process checked.
type Tally struct {
	Dir    string   // the folder that it started in, which for a test is its package's
	Blocks int64    // those that Go allocated
	Native int64    // those that C allocated
	Held   int64    // native blocks that outlived the gate, but that something still leads to
	Unseen []string // what could not be checked, each a phrase for the summary line
}

// The files of a process.
const (
	FindingsSuffix = ".findings" // a Finding on each line
	TallySuffix    = ".tally"    // a Tally in JSON, written by the final check
	CrashSuffix    = ".crash"    // the Go runtime's last words, with pages=1
	PagesSuffix    = ".pages"    // a Paged on each line; the last for an address holds
	AccessSuffix   = ".access"   // one of the bytes below, about the last bad access
)

// The contents of an AccessSuffix file.
const (
	AccessRead  = 1
	AccessWrite = 2
)

// Paged describes a block with a guard page, so that a crash can be explained
// after its process has died.
type Paged struct {
	From, To uint64 // the inaccessible addresses
	Addr     uint64
	Freed    bool
	Block    Finding
}

// AsPageHit completes the description of a block with a hit on an inaccessible page,
// at an offset from its first byte. The access is AccessRead, AccessWrite or unknown.
func AsPageHit(f Finding, freed bool, access byte, offset int64) Finding {
	switch {
	case !freed:
		f.Kind = Overrun
	case access == AccessWrite:
		f.Kind = WriteAfterFree
	default:
		f.Kind = ReadAfterFree
	}
	what := cmp.Or(map[byte]string{AccessRead: "a read", AccessWrite: "a write"}[access], "a read or write")
	f.Offset, f.Notes = offset, append(f.Notes, fmt.Sprintf("%s at offset %d hit an inaccessible page", what, offset))
	return f
}

// Append adds a line to a file of findings. It relies on one write to an O_APPEND
// file not mixing with those of other processes.
func Append(name string, line []byte) error {
	f, err := os.OpenFile(name, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o666)
	if err != nil {
		return err
	}
	_, err = f.Write(line)
	return cmp.Or(err, f.Close())
}

// SourceLine returns a line of a file, or "".
func SourceLine(name string, line int) string {
	if info, err := os.Stat(name); err != nil || !info.Mode().IsRegular() {
		return ""
	}
	text, _ := os.ReadFile(name)
	for l := range bytes.Lines(text) {
		if line--; line == 0 {
			return string(l[:min(len(l), 200)])
		}
	}
	return ""
}

// Terminal reports whether f is a terminal, and whether it wants colour.
func Terminal(f *os.File) (terminal, color bool) {
	info, err := f.Stat()
	if terminal = err == nil && info.Mode()&os.ModeCharDevice != 0; terminal {
		null, err := os.Stat(os.DevNull)
		terminal = err != nil || !os.SameFile(info, null)
	}
	return terminal, terminal && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"
}
