package heap

import "bytes"

// A pattern is a run of one byte. Filling and checking are copies from it and
// comparisons with it, which the Go runtime does with vector instructions.
type pattern [4096]byte

var (
	guardBytes = repeat(0xFD)
	newBytes   = repeat(0xCD)
	freedBytes = repeat(0xDD)
	zeroBytes  pattern
)

func repeat(c byte) pattern { return pattern(bytes.Repeat([]byte{c}, len(pattern{}))) }

func fill(b []byte, p *pattern) {
	for len(b) > len(p) {
		b = b[copy(b, p[:]):]
	}
	copy(b, p[:])
}

func filled(b []byte, p *pattern) bool { return repeats(b, p[:]) }

// repeats reports whether b is want over and over.
func repeats(b, want []byte) bool {
	for ; len(b) > len(want); b = b[len(want):] {
		if string(b[:len(want)]) != string(want) {
			return false
		}
	}
	return string(b) == string(want[:len(b)])
}

// peek copies up to n bytes that another goroutine may be using.
//
//go:norace
func peek(b []byte, n int) []byte {
	out := make([]byte, min(n, len(b)))
	for i := range out { // copy would be seen by the race detector
		out[i] = b[i]
	}
	return out
}
