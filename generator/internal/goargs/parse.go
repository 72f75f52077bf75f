package goargs

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
)

// The go command's flags. It has no way to list them for a program, so a test
// compares these with its help pages.
var (
	valueFlags = strings.Fields(`C o p asmflags buildmode compiler covermode coverpkg exec gccgoflags gcflags
		installsuffix ldflags mod modfile overlay pgo pkgdir tags toolexec debug-actiongraph debug-runtime-trace debug-trace
		bench benchtime blockprofile blockprofilerate count coverprofile cpu cpuprofile fuzz fuzzminimizetime fuzztime list
		memprofile memprofilerate mutexprofile mutexprofilefraction outputdir parallel run shuffle skip timeout trace vet`)
	boolFlags = strings.Fields(`a n v x c race msan asan cover work buildvcs json linkshared modcacherw trimpath
		artifacts benchmem failfast fullpath short`)
	listFlags = strings.Fields(`p race msan asan asmflags gcflags installsuffix mod modcacherw modfile overlay pkgdir
		tags toolexec trimpath`)
)

// A parser holds what is left of a command line.
type parser struct {
	Line
	args []string
	own  *flag.FlagSet
}

// Parse takes apart the arguments of "go verb". It sets the flags that own has.
func Parse(verb string, args []string, own *flag.FlagSet) (*Line, error) {
	p := &parser{args: args, own: own}
	var err error
	if verb == "test" {
		err = p.parseTest()
	} else {
		err = p.parseBuild(verb)
	}
	return &p.Line, err
}

// parseTest follows go test. The packages are one run of words, which any flag
// ends. A flag that it does not know is the test binary's, and may have the next
// word as its value. Any other word starts the test binary's own arguments.
func (p *parser) parseTest() error {
	packagesEnded, mayBeValue := false, false
	for len(p.args) > 0 {
		word := p.args[0]
		isArgument := !isFlag(word) && packagesEnded && !mayBeValue
		if isArgument || word == "--" || word == "-args" || word == "--args" {
			break
		}
		mayBeValue = false
		if !isFlag(word) {
			if p.args = p.args[1:]; packagesEnded {
				p.after = append(p.after, arg{value: word})
			} else {
				p.Packages = append(p.Packages, word)
			}
			continue
		}

		a, whose, err := p.flag()
		switch {
		case err != nil:
			return err
		case whose == ours && a.name != "v": // -v is the go command's too
		case whose == unknown:
			p.after = append(p.after, arg{value: word})
			packagesEnded, mayBeValue = true, !strings.Contains(word, "=")
		case packagesEnded || p.Packages != nil:
			p.after, packagesEnded = append(p.after, a), true
		default:
			p.before = append(p.before, a)
		}
	}
	for _, word := range p.args {
		p.after = append(p.after, arg{value: word})
	}
	return nil
}

// parseBuild parses go build and go run. Unlike the go command, it lets build's
// flags follow its packages.
func (p *parser) parseBuild(verb string) error {
	for len(p.args) > 0 {
		word := p.args[0]
		if word == "--" {
			p.args = p.args[1:]
			break
		}
		if !isFlag(word) {
			if verb == "run" {
				break
			}
			p.Packages, p.args = append(p.Packages, word), p.args[1:]
			continue
		}
		a, whose, err := p.flag()
		switch {
		case err != nil:
			return err
		case whose == unknown && !strings.Contains(word, "="): // with a value, the go command can judge it
			return fmt.Errorf("flag -%s is not known to dbgheapgen or to go %s; see \"dbgheapgen help\"", a.name, verb)
		case whose != ours:
			p.before = append(p.before, a)
		}
	}

	n := len(p.args)
	if verb == "run" {
		if n == 0 {
			return errors.New("run needs a package or Go files, as in \"dbgheapgen run .\"")
		}
		if i := slices.IndexFunc(p.args, func(word string) bool { return !strings.HasSuffix(word, ".go") }); i >= 0 {
			n = max(i, 1)
		}
	}
	p.Packages, p.ProgramArgs = append(p.Packages, p.args[:n]...), p.args[n:]
	return nil
}

// An owner says whose a flag is.
type owner int

const (
	unknown owner = iota
	ours
	goCommand
)

// flag takes the next flag, with its value if it is known to have one.
func (p *parser) flag() (arg, owner, error) {
	name, value, hasValue := cutFlag(p.args[0])
	p.args = p.args[1:]
	if name == "h" || name == "help" {
		return arg{}, unknown, flag.ErrHelp
	}
	var whose owner
	var isBool bool
	if f := p.own.Lookup(name); f != nil {
		b, ok := f.Value.(interface{ IsBoolFlag() bool })
		whose, isBool = ours, ok && b.IsBoolFlag()
	} else if short := strings.TrimPrefix(name, "test."); slices.Contains(boolFlags, short) {
		whose, isBool = goCommand, true
	} else if slices.Contains(valueFlags, short) {
		whose = goCommand
	}

	switch {
	case hasValue || whose == unknown:
	case isBool:
		value = "true"
	case len(p.args) == 0:
		return arg{}, whose, fmt.Errorf("flag -%s needs a value", name)
	default:
		value, p.args = p.args[0], p.args[1:]
	}
	if whose == ours {
		if err := p.own.Set(name, value); err != nil {
			return arg{}, whose, fmt.Errorf("-%s %s: %w", name, value, err)
		}
	}
	return arg{name, value}, whose, nil
}

func isFlag(word string) bool {
	name, _, _ := cutFlag(word)
	return strings.HasPrefix(word, "-") && name != "" && name[0] != '-'
}

func cutFlag(word string) (name, value string, hasValue bool) {
	return strings.Cut(strings.TrimPrefix(strings.TrimPrefix(word, "-"), "-"), "=")
}
