// Package site says where a block was allocated or freed.
//
// A [Site] is a value that generated code builds from literals and passes down
// through helpers. [Intern] turns it into an [Origin], whose 32-bit id is
// all that a block's record stores. Where no site was passed, [Caller] finds
// one on the stack.
package site

// The block types, as in the CRT. A type word has a subtype in its upper half.
const (
	Free = iota
	Normal
	CRT
	Ignore
	Client
	NumTypes
)

// A Site is the line to blame for a call, with what helpers learned on the way.
type Site struct {
	file   string
	inFile string // the innermost helper's own line
	lines  uint64 // inFile's in the upper half
	use    uint32 // a type word; 0 leaves it to the heap
}

// At returns the site of a call that is not inside a helper.
func At(file string, line int) Site { return Site{file: file, lines: uint64(uint32(line))} }

// In records the line inside a helper that passes s on.
func (s Site) In(file string, line int) Site {
	return Site{s.file, file, uint64(uint32(s.lines)) | uint64(line)<<32, s.use}
}

// Client makes the blocks allocated at s Client blocks, unless they are ignored.
func (s Site) Client(subtype uint16) Site {
	if s.use != Ignore {
		s.use = Client | uint32(subtype)<<16
	}
	return s
}

// Ignore makes the blocks allocated at s Ignore blocks.
func (s Site) Ignore() Site {
	s.use = Ignore
	return s
}

// Typed returns s with an explicit type word.
func Typed(s Site, use uint32) Site {
	s.use = use
	return s
}

// explicit marks, among the spare bits of Site.use, a type that the user gave in a call.
const explicit = 1 << 15

// Explicit returns the site of a call that names its own type, file and line.
func Explicit(use uint32, file string, line int) Site { return Typed(At(file, line), use|explicit) }

// IsExplicit reports whether s came from Explicit.
func IsExplicit(s Site) bool { return s.use&explicit != 0 }

// Position returns the blamed line of s.
func Position(s Site) (file string, line int) {
	if s.file == "" {
		return s.inFile, int(s.lines >> 32)
	}
	return s.file, int(int32(s.lines))
}

// Use returns the type word of the blocks allocated at s.
func Use(s Site) uint32 { return max(s.use&^explicit, Normal) }
