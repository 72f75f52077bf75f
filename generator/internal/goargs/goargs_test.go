package goargs

import (
	"flag"
	"fmt"
	"os/exec"
	"regexp"
	"slices"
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
	return fmt.Sprint(*deps, " ", *verbose, l.Args(), l.Packages, l.ProgramArgs, l.Covers()), nil
}

func TestParse(t *testing.T) {
	for _, c := range [][3]string{
		{"test", "-deps x ./a ./b --run X -race", "x false [./a ./b -run=X -race=true] [./a ./b] [] false"},
		{"test", "./a -deps x ./b", "x false [./a ./b] [./a ./b] [] false"},
		{"test", "-v -count 1 . -args -deps y", " true [-v=true -count=1 . -args -deps y] [.] [] false"},
		{"test", ". -update dir -test.run X -deps y", "y false [. -update dir -test.run=X] [.] [] false"},
		{"test", ". -run X input.txt -deps y -cover", " false [. -run=X input.txt -deps y -cover] [.] [] false"},
		{"test", "./a -v ./b", " true [./a -v=true ./b] [./a] [] false"},
		{"test", "-update=1 ./a -v", " false [-update=1 ./a -v] [] [] false"},
		{"test", ". -- -h", " false [. -- -h] [.] [] false"},
		{"test", "-coverprofile=c.out", " false [-coverprofile=c.out] [] [] true"},
		{"run", "-v -tags t ./cmd -deps a.go", " true [-tags=t ./cmd] [./cmd] [-deps a.go] false"},
		{"run", "a.go b.go c", " false [a.go b.go] [a.go b.go] [c] false"},
		{"run", "-- . -x", " false [.] [.] [-x] false"},
		{"build", "./a -o out ./b", " false [-o=out ./a ./b] [./a ./b] [] false"},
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

func TestChanges(t *testing.T) {
	for _, c := range []struct {
		goflags, line string
		change        func(*Line)
		want          string
	}{
		{"", ". -tags a x.txt", func(l *Line) { l.Set("tags", Tags(l.Get("tags"), "b", true)) }, ".|-tags=a,b|x.txt"},
		{"'-tags=a b'", ".", func(l *Line) { l.Set("tags", Tags(l.Get("tags"), "b", false)) }, "-tags=a|."},
		{"", "-test.count=2 .", func(l *Line) { l.Set("count", "5") }, "-test.count=5|."},
		{"", "-C d .", func(l *Line) { l.Take("C") }, "."},
		{"", ".", func(l *Line) { l.Extend("ldflags", "-k") }, "-ldflags=-k|."},
		{"'-ldflags=-X a=b'", ". -ldflags ./c=-s", func(l *Line) { l.Extend("ldflags", "-k") }, "-ldflags=-k|-ldflags=-X a=b -k|.|-ldflags=./c=-s -k"},
	} {
		l, err := Parse("test", strings.Fields(c.line), new(flag.FlagSet))
		if err != nil {
			t.Fatal(err)
		}
		l.SetDefaults(c.goflags)
		c.change(l)
		if got := strings.Join(l.Args(), "|"); got != c.want {
			t.Errorf("GOFLAGS=%s %s: got %s, want %s", c.goflags, c.line, got, c.want)
		}
	}
}

func TestListFlags(t *testing.T) {
	got := Env{GOFLAGS: "-json -race -n '-gcflags=-N -l' -cover -count=1 -mod=vendor"}.ListFlags()
	if want := []string{"-race=true", "-gcflags=-N -l", "-mod=vendor"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestJoinReversesSplit(t *testing.T) {
	words := []string{`C:\Program Files\x.exe`, "", "it's here", `a"b`, "'q", "plain", "tab\t"}
	if got := Split(Join(words...)); !slices.Equal(got, words) {
		t.Errorf("got %q", got)
	}
}

// A flag of a newer Go that is missing here would have its value taken for a package.
func TestEveryDocumentedFlagIsKnown(t *testing.T) {
	documented := regexp.MustCompile(`(?m)^\t-([a-zA-Z]+)( \S.*)?$`)
	for _, topic := range []string{"build", "test", "testflag"} {
		page, err := exec.Command("go", "help", topic).Output()
		flags := documented.FindAllStringSubmatch(string(page), -1)
		if err != nil || len(flags) == 0 {
			t.Fatalf("go help %s lists no flags: %v", topic, err)
		}
		for _, m := range flags {
			list := boolFlags
			if m[2] != "" {
				list = valueFlags
			}
			if m[1] != "args" && !slices.Contains(list, m[1]) {
				t.Errorf("go help %s has %q", topic, m[0])
			}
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
