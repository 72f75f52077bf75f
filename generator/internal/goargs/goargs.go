// Package goargs takes apart a command line of go test, go run or go build, and
// puts it together again with changes.
package goargs

import (
	"slices"
	"strconv"
	"strings"
)

// An arg is one of the go command's flags, or a word that is passed on unread.
type arg struct {
	name, value string // name is "" for a word
}

func (a arg) String() string {
	if a.name == "" {
		return a.value
	}
	return "-" + a.name + "=" + a.value
}

// is reports whether a is the named flag. go test takes -test.run for -run.
func (a arg) is(name string) bool { return strings.TrimPrefix(a.name, "test.") == name }

// A Line is a command line, less the flags that are dbgheapgen's own. Arguments
// keep their order, because go test gives a meaning to it.
type Line struct {
	Packages    []string
	ProgramArgs []string // of go run

	defaults      []arg // from GOFLAGS
	before, after []arg // the packages; only go test takes any after them
}

// SetDefaults reads GOFLAGS.
func (l *Line) SetDefaults(goflags string) {
	for _, word := range Split(goflags) {
		name, value, hasValue := cutFlag(word)
		if !hasValue {
			value = "true"
		}
		l.defaults = append(l.defaults, arg{name, value})
	}
}

// Get returns the value that a flag will have, or "".
func (l *Line) Get(name string) string {
	for _, a := range slices.Backward(slices.Concat(l.defaults, l.before, l.after)) {
		if a.is(name) {
			return a.value
		}
	}
	return ""
}

// On reports whether a boolean flag is on.
func (l *Line) On(name string) bool {
	on, _ := strconv.ParseBool(l.Get(name))
	return on
}

// Covers reports whether coverage may be on.
func (l *Line) Covers() bool {
	return l.On("cover") || l.Get("covermode")+l.Get("coverpkg")+l.Get("coverprofile") != ""
}

// HasTestArgs reports whether the line has words for the test binary that are not
// flags of go test.
func (l *Line) HasTestArgs() bool {
	return slices.ContainsFunc(l.after, func(a arg) bool { return a.name == "" })
}

// Set gives a flag a value, in place of any that it has.
func (l *Line) Set(name, value string) {
	if !l.change(name, func(string) string { return value }) {
		l.before = slices.Insert(l.before, 0, arg{name, value})
	}
}

// Extend adds words to a flag such as -ldflags, for every package that is named.
// The go command takes the last such flag whose pattern matches a package, and
// merges none. So each of them gains the words, and those of GOFLAGS are repeated.
func (l *Line) Extend(name, words string) {
	first := []arg{{name, ""}}
	for _, a := range l.defaults {
		if a.is(name) {
			first = append(first, a)
		}
	}
	l.before = append(first, l.before...)
	l.change(name, func(old string) string { return strings.TrimSpace(old + " " + words) })
}

// change gives each use of a flag a new value, and reports whether there was any.
func (l *Line) change(name string, newValue func(old string) string) (found bool) {
	for _, args := range [][]arg{l.before, l.after} {
		for i, a := range args {
			if a.is(name) {
				args[i].value, found = newValue(a.value), true
			}
		}
	}
	return found
}

// Take returns what Get does, and removes the flag from the line.
func (l *Line) Take(name string) string {
	value := l.Get(name)
	named := func(a arg) bool { return a.is(name) }
	l.before, l.after = slices.DeleteFunc(l.before, named), slices.DeleteFunc(l.after, named)
	return value
}

// Args returns the arguments for the go command, without ProgramArgs.
func (l *Line) Args() []string { return slices.Concat(words(l.before), l.Packages, words(l.after)) }

// ListFlags returns the flags of the line that "go list" needs to see the same code.
func (l *Line) ListFlags() []string { return words(forList(slices.Concat(l.before, l.after))) }

// forList keeps the flags that choose or compile code. The others would make
// "go list" print something else, or do needless work.
func forList(args []arg) []arg {
	return slices.DeleteFunc(args, func(a arg) bool { return !slices.Contains(listFlags, a.name) })
}

func words(args []arg) (list []string) {
	for _, a := range args {
		list = append(list, a.String())
	}
	return list
}

// Tags returns a value for -tags: the given list, with tag set or cleared.
func Tags(list, tag string, on bool) string {
	tags := slices.DeleteFunc(Split(strings.ReplaceAll(list, ",", " ")), func(t string) bool { return t == tag })
	if on {
		tags = append(tags, tag)
	}
	return strings.Join(tags, ",")
}

// TagsFlag returns a -tags flag whose value is that of Tags.
func TagsFlag(list, tag string, on bool) string { return "-tags=" + Tags(list, tag, on) }
