package baselines

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dbgheap/dbgheap/generator/internal/load"
	"github.com/dbgheap/dbgheap/runtime/baseline"
	"github.com/dbgheap/dbgheap/runtime/finding"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func write(name, text string) {
	must(0, os.MkdirAll(filepath.Dir(name), 0o777))
	must(0, os.WriteFile(name, []byte(text), 0o666))
}

// workspace makes two modules that both have an a.go, and loads them.
func workspace(t *testing.T) *load.Program {
	t.Chdir(t.TempDir())
	t.Setenv("GOFLAGS", "")
	t.Setenv("GOWORK", "")
	write("go.work", "go 1.26.0\nuse ./one\nuse ./two\n")
	for _, name := range []string{"one", "two"} {
		write(name+"/go.mod", "module example.com/"+name+"\ngo 1.26.0\n")
		write(name+"/a.go", "package p\nfunc F() {\nprint(`"+name+"`)\n}\n")
		write(name+"/a_test.go", "package p\nfunc plain() {}\nfunc shy() { helper() }\nfunc helper() { Skip() }\nfunc Skip() {}\n")
		write(name+"/tagged_test.go", "//go:build tagged\n\npackage p\nfunc tagged() {\nprint()\n}\n")
	}
	prog := must(load.Load(load.Config{Patterns: []string{"./one", "./two"}, Tests: true}))
	must(0, prog.Parse([]*load.Package{prog.Package("example.com/one"), prog.Package("example.com/two")}, false))
	return prog
}

// finish plays a run in which the tests of each module passed the given findings. It
// returns the messages and the file.
func finish(t *testing.T, run Run, update bool, passed map[string][]finding.Finding) (messages, text string) {
	run.Dir, run.Tests = t.TempDir(), true
	for module, findings := range passed {
		process := filepath.Join(run.Dir, module)
		write(process+finding.TallySuffix, string(must(json.Marshal(finding.Tally{Dir: must(filepath.Abs(module))}))))
		for _, f := range findings {
			must(0, finding.Append(process+baseline.PassedSuffix, f.JSON()))
		}
	}
	said := must(must(Open("known.txt", update)).Finish(run))
	return strings.Join(said, "; "), string(must(os.ReadFile("known.txt")))
}

func leak(test string) []finding.Finding {
	return []finding.Finding{{Kind: finding.Leak, Alloc: finding.Site{File: "a.go", Line: 3}, Tests: []string{test + "/sub"}}}
}

func TestFinish(t *testing.T) {
	full := Run{Program: workspace(t)}
	type passed = map[string][]finding.Finding
	_, both := finish(t, full, true, passed{"one": leak("plain"), "two": leak("plain")})
	if !strings.Contains(both, "print(`one`)") || !strings.Contains(both, "print(`two`)") || !strings.Contains(both, "during example.com/two:plain\n") {
		t.Fatalf("got\n%s", both)
	}

	fixed := passed{"one": leak("plain"), "two": nil}
	if said, text := finish(t, full, false, fixed); text != both || said != "known.txt passed 1 known leak; 1 site in known.txt did not leak, and can go; rerun with -update" {
		t.Errorf("said %q of\n%s", said, text)
	}
	if _, text := finish(t, full, true, fixed); strings.Contains(text, "two") || !strings.Contains(text, "one") {
		t.Errorf("after a full run:\n%s", text)
	}

	growth, native, inTagged := leak("plain"), leak("plain"), leak("plain")
	growth[0].Kind, native[0].Native, inTagged[0].Alloc = finding.Growth, true, finding.Site{File: "tagged_test.go", Line: 5}
	for why, c := range map[string]struct {
		listed []finding.Finding
		run    Run
		passed passed
	}{
		"the run failed":          {leak("plain"), Run{Failed: true}, passed{"one": leak("plain"), "two": nil}},
		"tests were filtered":     {leak("plain"), Run{Filtered: true}, passed{"two": nil}},
		"its package did not run": {leak("plain"), Run{}, passed{"one": nil}},
		"its test can skip":       {leak("shy"), Run{}, passed{"two": nil}},
		"its test needs a tag":    {leak("tagged"), Run{}, passed{"two": nil}},
		"its file needs a tag":    {inTagged, Run{}, passed{"two": nil}},
		"growth was not sought":   {growth, Run{}, passed{"two": nil}},
		"C was not checked":       {native, Run{}, passed{"two": nil}},
	} {
		write("known.txt", "")
		_, before := finish(t, full, true, passed{"two": c.listed})
		c.run.Program = full.Program
		if _, after := finish(t, c.run, true, c.passed); after != before || !strings.Contains(before, "two") {
			t.Errorf("%s, and\n%sbecame\n%s", why, before, after)
		}
	}
}

func TestOpenAndSettings(t *testing.T) {
	t.Chdir(t.TempDir())
	if _, err := Open("known.txt", false); err == nil || !strings.Contains(err.Error(), "-update") {
		t.Errorf("a missing file gave %v", err)
	}
	write("notes.txt", "Dear reader,\n")
	for _, name := range []string{"notes.txt", "no/such/folder.txt"} {
		if _, err := Open(name, true); err == nil {
			t.Errorf("%s would be written", name)
		}
	}
	write("known.txt", "")
	write("a,b.txt", "")
	temp := t.TempDir()
	standIn := "baseline=" + filepath.Join(temp, "baseline.txt")
	for f, want := range map[*File][]string{
		must(Open("known.txt", false)): {"baseline=" + must(filepath.Abs("known.txt"))},
		must(Open("a,b.txt", false)):   {standIn},
		must(Open("new.txt", true)):    {standIn, "baselineupdate=1"},
	} {
		if got := must(f.Settings(temp)); !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestReplaceKeepsLineEnds(t *testing.T) {
	t.Chdir(t.TempDir())
	write("known.txt", "old\r\n")
	must(0, replace("known.txt", []byte("new\n")))
	if got := string(must(os.ReadFile("known.txt"))); got != "new\r\n" || len(must(os.ReadDir("."))) != 1 {
		t.Errorf("got %q in %v", got, must(os.ReadDir(".")))
	}
}
