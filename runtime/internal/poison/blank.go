package poison

import "github.com/dbgheap/dbgheap/runtime/finding"

// alwaysPoisoned is how much of a buffer CutBlank never takes for blank.
const alwaysPoisoned = 64 << 10

// CutBlank cuts from a large buffer the run of zeros at its end. Those bytes have
// most likely never been used, and reading them costs far less than saving and filling them.
func CutBlank(buffer []byte) (used, blank []byte) {
	n := len(buffer)
	for n-len(Zero) >= alwaysPoisoned && Zero.Fills(buffer[n-len(Zero):n]) {
		n -= len(Zero)
	}
	return buffer[:n], buffer[n:]
}

// WatchBlank watches zeros, which lie at that offset of their block, for any change.
func (s *Seal) WatchBlank(blank []byte, offset int) {
	if len(blank) > 0 {
		s.watches = append(s.watches, Watch{Kind: finding.WriteAfterFree, Mem: blank, Want: Zero[:], Offset: offset})
	}
}
