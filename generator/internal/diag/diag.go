// Package diag formats messages about positions in the user's code.
package diag

import (
	"cmp"
	"fmt"
	"go/token"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// A Message says what is wrong at a position, and how to mend it.
type Message struct {
	Pos  token.Position // may be empty
	Text string
}

func (m Message) String() string {
	if m.Pos.Filename == "" {
		return "dbgheapgen: " + m.Text
	}
	m.Pos.Filename = Short(m.Pos.Filename)
	return m.Pos.String() + ": " + m.Text
}

// A List is a set of messages. As an error, it prints one on each line.
type List []Message

// Add appends a message.
func (l *List) Add(pos token.Position, format string, args ...any) {
	*l = append(*l, Message{pos, fmt.Sprintf(format, args...)})
}

// Sorted returns the messages in the order of their positions, each once.
func (l List) Sorted() List {
	return slices.Compact(slices.SortedFunc(slices.Values(l), func(a, b Message) int {
		return cmp.Or(cmp.Compare(a.Pos.Filename, b.Pos.Filename), cmp.Compare(a.Pos.Line, b.Pos.Line),
			cmp.Compare(a.Pos.Column, b.Pos.Column), cmp.Compare(a.Text, b.Text))
	}))
}

func (l List) Error() string {
	var lines []string
	for _, m := range l.Sorted() {
		lines = append(lines, m.String())
	}
	return strings.Join(lines, "\n")
}

// Err returns l, or nil if it is empty.
func (l List) Err() error {
	if len(l) == 0 {
		return nil
	}
	return l
}

// InFile returns an error about a whole file.
func InFile(name, format string, args ...any) error {
	return List{{token.Position{Filename: name, Line: 1, Column: 1}, fmt.Sprintf(format, args...)}}
}

// Short returns a path relative to the working directory, if that is shorter.
func Short(name string) string {
	if wd, err := os.Getwd(); err == nil {
		if rel, err := filepath.Rel(wd, name); err == nil && len(rel) < len(name) {
			return rel
		}
	}
	return name
}
