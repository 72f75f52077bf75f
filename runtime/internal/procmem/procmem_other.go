//go:build !linux && !windows

package procmem

import (
	"errors"
	"iter"
	"slices"
)

// Mappings returns the process's mappings, in the order of their addresses.
func Mappings() ([]Mapping, error) { return nil, errors.New("this system's mappings cannot be listed") }

// Threads returns the process's threads, but for those that have only Go's frames.
func Threads(map[int]Range) []Thread { return nil }

// DeadStacks returns the parts of threads' stacks that hold nothing of C's any more.
func DeadStacks([]Mapping, map[int]Range, []Thread) []Range { return nil }

// KernelHeld yields the words that the program has given to the kernel to keep.
func KernelHeld(func(uintptr) bool) {}

func touched(r Range) iter.Seq[Range] { return slices.Values([]Range{r}) }
