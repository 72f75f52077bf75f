// Package finding is the report format that the runtime writes and dbgheapgen
// reads. The JSON form, described in docs/reports.md, is stable. The Go names
// here serve those two programs only.
package finding

import (
	"encoding/hex"
	"encoding/json"
	"strconv"
)

// Version is the version of the JSON format.
const Version = 1

// A Kind is what went wrong, in the words that open a report.
type Kind string

// The kinds of finding. Live is not a fault: it lists memory in use.
const (
	Leak           Kind = "leak"
	Overrun        Kind = "overrun"
	Underrun       Kind = "underrun"
	WriteAfterFree Kind = "write after free"
	ReadAfterFree  Kind = "read after free"
	DoubleFree     Kind = "double free"
	InvalidFree    Kind = "invalid free"
	MismatchedFree Kind = "mismatched free"
	UseAfterFree   Kind = "use after free"
	Growth         Kind = "growth"
	Live           Kind = "live"
)

// A Site is a line of Go source. File is relative to the main module, or starts
// with module@version.
type Site struct {
	File string `json:"file"`
	Line int    `json:"line"`
	Func string `json:"func,omitempty"`
}

// String returns file:line, escaped for a terminal.
func (s Site) String() string { return Escape(s.File) + ":" + strconv.Itoa(s.Line) }

// A CFrame is a place in C code. Any part may be unknown.
type CFrame struct {
	Func   string `json:"func,omitempty"`
	Object string `json:"object,omitempty"` // the shared library's base name; "" for the program itself
	File   string `json:"file,omitempty"`
	Line   int    `json:"line,omitempty"`
}

// Hex is bytes that JSON carries as hexadecimal digits.
type Hex []byte

// MarshalText implements encoding.TextMarshaler.
func (h Hex) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (h *Hex) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode(nil, text)
	return err
}

// A Finding is one fault, or the leaks or live blocks of one site.
type Finding struct {
	Version int  `json:"version"`
	Kind    Kind `json:"kind"`

	// Blocks and Bytes cover the whole finding; the rest describes its oldest block.
	Blocks      int64    `json:"blocks"`
	Bytes       int64    `json:"bytes"`
	Request     int64    `json:"request,omitempty"`
	Size        int64    `json:"size"`
	Type        string   `json:"type,omitempty"`
	Subtype     uint16   `json:"subtype,omitempty"`
	SubtypeName string   `json:"subtypeName,omitempty"`
	GoType      string   `json:"goType,omitempty"`
	Allocator   string   `json:"allocator,omitempty"`
	Tests       []string `json:"tests,omitempty"`
	Data        Hex      `json:"data,omitempty"`

	// Native is set for a block that C allocated. Request is then a number of
	// the native blocks' own series, which reports print as {c17}.
	Native bool     `json:"native,omitempty"`
	By     CFrame   `json:"by,omitzero"`      // the C function that called malloc
	CStack []CFrame `json:"cStack,omitempty"` // the C frames, innermost first, with stack=N
	Caller Site     `json:"caller,omitzero"`  // the user's own nearest line, if Alloc is in a dependency

	// Indirect counts the blocks that only this leak's blocks point to.
	IndirectBlocks int64 `json:"indirectBlocks,omitempty"`
	IndirectBytes  int64 `json:"indirectBytes,omitempty"`

	Alloc  Site   `json:"alloc,omitzero"`
	Inside Site   `json:"inside,omitzero"` // the allocation inside the helper
	Stack  []Site `json:"stack,omitempty"`
	Free   Call   `json:"free,omitzero"`
	Again  Call   `json:"again,omitzero"`  // the second free
	Access Call   `json:"access,omitzero"` // the read, the write or the call to C that used the block

	// Offset counts from the block's first byte to the damage or the bad pointer.
	Offset  int64 `json:"offset,omitempty"`
	Damaged int64 `json:"damaged,omitempty"`
	Damage  Hex   `json:"damage,omitempty"`

	Notes []string `json:"notes,omitempty"`
}

// A Call is the site of a free or an access.
type Call struct {
	Site
	Inside Site   `json:"inside,omitzero"`
	FromC  bool   `json:"fromC,omitempty"` // C code did it, called from Site if that is set
	By     CFrame `json:"by,omitzero"`     // that C code
}

// JSON returns f as one line of the current format.
func (f Finding) JSON() []byte {
	f.Version = Version
	line, err := json.Marshal(f)
	if err != nil {
		panic(err) // no field can fail
	}
	return append(line, '\n')
}
