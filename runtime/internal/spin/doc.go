// Package spin has the lock of the heaps.
package spin
