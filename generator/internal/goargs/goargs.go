// Package goargs takes apart a command line of go test, go run or go build.
package goargs

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

var (
	// valueFlags are the go command's flags that take a value.
	valueFlags = strings.Fields(`C o p asmflags buildmode compiler covermode coverpkg exec gccgoflags gcflags
		installsuffix ldflags mod modfile overlay pgo pkgdir tags toolexec debug-actiongraph debug-runtime-trace debug-trace
		bench benchtime blockprofile blockprofilerate count coverprofile cpu cpuprofile fuzz fuzzminimizetime fuzztime list
		memprofile memprofilerate mutexprofile mutexprofilefraction outputdir parallel run shuffle skip timeout trace vet`)
	boolFlags = strings.Fields(`a n v x c race msan asan cover work buildvcs json linkshared modcacherw trimpath
		artifacts benchmem failfast fullpath short`)
)

// A Flag is one of the go command's flags.
type Flag struct{ Name, Value string }

func (f Flag) String() string { return "-" + f.Name + "=" + f.Value }

// A Line is a command line, less the flags that are dbgheapgen's own.
type Line struct {
	Flags    []Flag
	Defaults []Flag // from GOFLAGS
	Packages []string
	Rest     []string // for the program or the test binary
}

// Parse takes apart the arguments of "go verb". It sets the flags that own has.
func Parse(verb string, args []string, own *flag.FlagSet) (*Line, error) {
	l := new(Line)
	packagesEnded := false // go test takes its packages in one run
	for len(args) > 0 {
		arg := args[0]
		if arg == "--" || verb == "test" && (arg == "-args" || arg == "--args") {
			if verb == "test" {
				l.Rest = append(l.Rest, args...)
				break
			}
			l.positional(verb, args[1:])
			break
		}
		if !strings.HasPrefix(arg, "-") || arg == "-" {
			if verb == "run" {
				l.positional(verb, args)
				break
			}
			if args = args[1:]; packagesEnded {
				l.Rest = append(l.Rest, arg)
			} else {
				l.Packages = append(l.Packages, arg)
			}
			continue
		}

		name, value, hasValue := strings.Cut(strings.TrimLeft(arg, "-"), "=")
		if name == "h" || name == "help" {
			return nil, flag.ErrHelp
		}
		ours, known := own.Lookup(name), strings.TrimPrefix(name, "test.")
		args = args[1:]
		switch {
		case hasValue:
		case isBool(ours) || slices.Contains(boolFlags, known):
			value = "true"
		case ours == nil && !slices.Contains(valueFlags, known):
		case len(args) == 0:
			return nil, fmt.Errorf("flag -%s needs a value", name)
		default:
			value, args = args[0], args[1:]
		}
		if ours != nil {
			if err := own.Set(name, value); err != nil {
				return nil, fmt.Errorf("-%s %s: %w", name, value, err)
			}
		}
		switch {
		case ours != nil && (name != "v" || verb != "test"):
		case slices.Contains(valueFlags, known) || slices.Contains(boolFlags, known):
			l.Flags = append(l.Flags, Flag{name, value})
		case verb == "test": // the test binary's
			l.Rest, packagesEnded = append(l.Rest, arg), true
		case hasValue: // perhaps of a newer Go
			l.Flags = append(l.Flags, Flag{name, value})
		default:
			return nil, fmt.Errorf("flag -%s is not known to dbgheapgen or to go %s; see \"dbgheapgen help\"", name, verb)
		}
	}
	if verb == "run" && len(l.Packages) == 0 {
		return nil, errors.New("run needs a package or Go files, as in \"dbgheapgen run .\"")
	}
	return l, nil
}

func (l *Line) positional(verb string, args []string) {
	n := len(args)
	if verb == "run" {
		if n = slices.IndexFunc(args, func(arg string) bool { return !strings.HasSuffix(arg, ".go") }); n < 0 {
			n = len(args)
		}
		n = min(max(n, 1), len(args))
	}
	l.Packages, l.Rest = append(l.Packages, args[:n]...), args[n:]
}

func isBool(f *flag.Flag) bool {
	if f == nil {
		return false
	}
	b, ok := f.Value.(interface{ IsBoolFlag() bool })
	return ok && b.IsBoolFlag()
}

// SetDefaults reads GOFLAGS.
func (l *Line) SetDefaults(goflags string) {
	for _, arg := range Split(goflags) {
		name, value, ok := strings.Cut(strings.TrimLeft(arg, "-"), "=")
		if !ok {
			value = "true"
		}
		l.Defaults = append(l.Defaults, Flag{name, value})
	}
}

// Split divides s into words as the go command does: at spaces, outside of quotes
// that start a word.
func Split(s string) (words []string) {
	for s = strings.TrimSpace(s); s != ""; s = strings.TrimSpace(s) {
		var word string
		if s[0] == '"' || s[0] == '\'' {
			word, s, _ = strings.Cut(s[1:], s[:1])
		} else {
			word = strings.Fields(s)[0]
			s = s[len(word):]
		}
		words = append(words, word)
	}
	return words
}

// Join is the reverse of Split.
func Join(words ...string) string {
	quoted := slices.Clone(words)
	for i, word := range words {
		if strings.Contains(word, "'") {
			quoted[i] = `"` + word + `"`
		} else if strings.ContainsAny(word, " \t\"") {
			quoted[i] = "'" + word + "'"
		}
	}
	return strings.Join(quoted, " ")
}

// Get returns the value that a flag will have, or "".
func (l *Line) Get(name string) string {
	for _, f := range slices.Backward(slices.Concat(l.Defaults, l.Flags)) {
		if strings.TrimPrefix(f.Name, "test.") == name {
			return f.Value
		}
	}
	return ""
}

// On reports whether a boolean flag is on.
func (l *Line) On(name string) bool {
	on, _ := strconv.ParseBool(l.Get(name))
	return on
}

// Take returns what Get does, and removes the flag from the line.
func (l *Line) Take(name string) string {
	value := l.Get(name)
	l.Flags = slices.DeleteFunc(l.Flags, func(f Flag) bool { return f.Name == name })
	return value
}

// Covers reports whether coverage is on.
func (l *Line) Covers() bool {
	return l.On("cover") || l.Get("covermode")+l.Get("coverpkg")+l.Get("coverprofile") != ""
}

// Args returns the flags with the given names, or all of them, as arguments.
func (l *Line) Args(names ...string) (args []string) {
	for _, f := range l.Flags {
		if names == nil || slices.Contains(names, f.Name) {
			args = append(args, f.String())
		}
	}
	return args
}

// TagsFlag returns a -tags flag with the given list, and with tag set or cleared.
func TagsFlag(list, tag string, on bool) string {
	tags := slices.DeleteFunc(strings.Fields(strings.ReplaceAll(list, ",", " ")), func(t string) bool { return t == tag })
	if on {
		tags = append(tags, tag)
	}
	return "-tags=" + strings.Join(tags, ",")
}
