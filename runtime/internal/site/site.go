// Package site says where a block was allocated or freed.
//
// A [Site] is a value that generated code builds from literals and passes down
// through helpers. [Intern] turns it into an [Origin], whose 32-bit id is all that
// a block's record stores. Where no site was passed, [Caller] finds one on the stack.
package site

import (
	"math"
	"unsafe"
)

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
// It is packed into four words, the most that the compiler keeps in registers.
type Site struct {
	file, inFile *byte  // inFile is that of the innermost helper's own line
	lines        uint64 // line, inLine
	rest         uint64 // type word, len(file), len(inFile)
}

// A place is a Site unpacked, which compares by content.
type place struct {
	file, inFile string
	line, inLine int32
	use          uint32 // a type word; 0 leaves it to the heap
}

func (s Site) unpack() place {
	return place{
		unsafe.String(s.file, uint16(s.rest>>32)), unsafe.String(s.inFile, uint16(s.rest>>48)),
		int32(s.lines), int32(s.lines >> 32), uint32(s.rest),
	}
}

func (p place) pack() Site { return Typed(At(p.file, int(p.line)).In(p.inFile, int(p.inLine)), p.use) }

// At returns the site of a call that is not inside a helper.
func At(file string, line int) Site {
	return Site{file: unsafe.StringData(file), lines: uint64(uint32(line)), rest: uint64(min(len(file), math.MaxUint16)) << 32}
}

// In records the line inside a helper that passes s on.
func (s Site) In(file string, line int) Site {
	return Site{s.file, unsafe.StringData(file), uint64(uint32(s.lines)) | uint64(line)<<32, s.rest&(1<<48-1) | uint64(len(file))<<48}
}

// Client makes the blocks allocated at s Client blocks, unless they are ignored.
func (s Site) Client(subtype uint16) Site {
	if uint32(s.rest) == Ignore {
		return s
	}
	return Typed(s, Client|uint32(subtype)<<16)
}

// Ignore makes the blocks allocated at s Ignore blocks.
func (s Site) Ignore() Site { return Typed(s, Ignore) }

// Typed returns s with another type word.
func Typed(s Site, use uint32) Site {
	s.rest = s.rest&^math.MaxUint32 | uint64(use)
	return s
}

// explicit marks, among the spare bits of a type word, one that the user gave in a call.
const explicit = 1 << 15

// Explicit returns the site of a call that names its own type, file and line.
func Explicit(use uint32, file string, line int) Site { return Typed(At(file, line), use|explicit) }

// IsExplicit reports whether s came from Explicit.
func IsExplicit(s Site) bool { return s.rest&explicit != 0 }

// Position returns the blamed line of s.
func Position(s Site) (file string, line int) {
	p := s.unpack()
	if p.file == "" {
		return p.inFile, int(p.inLine)
	}
	return p.file, int(p.line)
}

// Use returns the type word of the blocks allocated at s.
func Use(s Site) uint32 { return max(uint32(s.rest)&^explicit, Normal) }
