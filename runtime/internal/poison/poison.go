// Package poison has the fill patterns, and finds where memory no longer holds them.
package poison

import "bytes"

// A Pattern is a run of one byte. Filling and checking are copies from it and
// comparisons with it, which the Go runtime does with vector instructions.
type Pattern [4096]byte

// The patterns, with the CRT's values.
var (
	Guard = repeat(0xFD) // around a block
	Fresh = repeat(0xCD) // in a new block
	Freed = repeat(0xDD) // in a freed block
	Zero  Pattern
)

// Shown is how many bytes of a block, or of its damage, a report shows.
const Shown = 16

func repeat(c byte) Pattern { return Pattern(bytes.Repeat([]byte{c}, len(Pattern{}))) }

// Fill fills b with p.
func (p *Pattern) Fill(b []byte) {
	for len(b) > len(p) {
		b = b[copy(b, p[:]):]
	}
	copy(b, p[:])
}

// Fills reports whether b holds nothing but p.
func (p *Pattern) Fills(b []byte) bool { return repeats(b, p[:]) }

// repeats reports whether b is want over and over.
func repeats(b, want []byte) bool {
	for ; len(b) > len(want); b = b[len(want):] {
		if string(b[:len(want)]) != string(want) {
			return false
		}
	}
	return string(b) == string(want[:len(b)])
}

// Peek copies up to n bytes that another goroutine may be using.
//
//go:norace
func Peek(b []byte, n int) []byte {
	out := make([]byte, min(n, len(b)))
	for i := range out { // copy would be seen by the race detector
		out[i] = b[i]
	}
	return out
}
