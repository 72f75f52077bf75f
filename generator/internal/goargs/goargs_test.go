package goargs

import (
	"flag"
	"fmt"
	"strings"
	"testing"
)

func parse(verb, line string) (string, error) {
	own := flag.NewFlagSet("", flag.ContinueOnError)
	deps, verbose := own.String("deps", "", ""), own.Bool("v", false, "")
	l, err := Parse(verb, strings.Fields(line), own)
	if err != nil {
		return "", err
	}
	l.SetDefaults(line)
	return fmt.Sprint(*deps, " ", *verbose, l.Args(), l.Packages, l.Rest, l.Covers()), nil
}

func TestParse(t *testing.T) {
	for _, c := range [][3]string{
		{"test", "-deps x ./a ./b --run X -race", "x false [-run=X -race=true] [./a ./b] [] false"},
		{"test", "-v -count 1 . -args -deps y", " true [-v=true -count=1] [.] [-args -deps y] false"},
		{"test", ". -update dir -test.run X", " false [-test.run=X] [.] [-update dir] false"},
		{"test", "-coverprofile=c.out", " false [-coverprofile=c.out] [] [] true"},
		{"run", "-v -tags t ./cmd -deps a.go", " true [-tags=t] [./cmd] [-deps a.go] false"},
		{"run", "a.go b.go c", " false [] [a.go b.go] [c] false"},
		{"build", "-o out ./...", " false [-o=out] [./...] [] false"},
	} {
		if got, err := parse(c[0], c[1]); got != c[2] || err != nil {
			t.Errorf("%s %s:\ngot  %q, %v\nwant %q", c[0], c[1], got, err, c[2])
		}
	}
	for _, c := range [][2]string{{"test", "-run"}, {"run", "-race"}, {"build", "-nope ."}} {
		if _, err := parse(c[0], c[1]); err == nil {
			t.Errorf("%s %s was taken", c[0], c[1])
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("test", "-deps x -v . -args 'a b'")
	f.Add("run", "-- a.go b")
	f.Fuzz(func(t *testing.T, verb, line string) {
		if got, err := parse(verb, line); (got == "") == (err == nil) {
			t.Errorf("got %q, %v", got, err)
		}
	})
}
