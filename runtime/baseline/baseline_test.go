package baseline

import (
	"go/format"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

// A tree is source files by name. In them, "// old" marks a line that has always
// leaked, and "// new" one that has just begun to.
type tree map[string]string

func (t tree) source(file string) []byte {
	if text, ok := t[file]; ok {
		return []byte(text)
	}
	return nil
}

func (t tree) sites(mark string) (sites []finding.Site) {
	for file, text := range t {
		for i, line := range strings.Split(text, "\n") {
			if strings.Contains(line, "// "+mark) {
				sites = append(sites, finding.Site{File: file, Line: i + 1})
			}
		}
	}
	return sites
}

func leakAt(s finding.Site) finding.Finding { return finding.Finding{Kind: finding.Leak, Alloc: s} }

func always(Entry, Witness) bool { return true }

// listing returns a baseline of the findings that has been through its text.
func listing(t *testing.T, files tree, findings ...finding.Finding) *Baseline {
	t.Helper()
	run := Run{Retried: always}
	for _, f := range findings {
		run.Sightings = append(run.Sightings, Sighting{Finding: f, Source: files.source})
	}
	b, err := parse("known.txt", string(new(Baseline).Updated(run).Text()))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func checkEdit(t *testing.T, before, after tree) {
	t.Helper()
	var leaks []finding.Finding
	for _, s := range before.sites("old") {
		leaks = append(leaks, leakAt(s))
	}
	b := listing(t, before, leaks...)
	for mark, want := range map[string]bool{"old": true, "new": false} {
		for _, s := range after.sites(mark) {
			if b.Passes(leakAt(s), after.source) != want {
				t.Errorf("%s: passes is not %t with\n%s\n%s", s, want, b.Text(), after[s.File])
			}
		}
	}
}

func inF(lines ...string) string {
	return "package p\n\nfunc F() {\n" + strings.Join(lines, "\n") + "\n}\n"
}

func TestEdits(t *testing.T) {
	const old, same, correct = "C.malloc(8) // old", "C.malloc(8) // new", "C.malloc(8)"
	a := func(lines ...string) tree { return tree{"a.go": inF(lines...)} }
	for name, c := range map[string][2]tree{
		"moved":                  {a(old), a("", "x()", "if y {", old, "}")},
		"CRLF and BOM":           {a("f(`a", "b`, g()) // old"), {"a.go": "\uFEFF" + strings.ReplaceAll(inF("f(`a", "b`, g()) // old"), "\n", "\r\n")}},
		"spacing and comments":   {a("p:=f( []T{1,2} /* why */ ) // old"), a("\tp := f([]T{1, 2}) // old one")},
		"other code":             {a(old), a("C.malloc(9) // new", old)},
		"same code below":        {a("x()", old, "y()"), a("x()", old, "y()", same)},
		"same code above":        {a("x()", old, "y()"), a(same, "x()", old, "y()")},
		"same code alongside":    {a(old), a(old, same)},
		"same line":              {a(old), a(correct + "; " + same)},
		"its like starts to":     {a(correct, "x()", old), a(same, "x()", old)},
		"its like goes":          {a(correct, "x()", old, "y()"), a(old, "y()")},
		"it goes, its like stay": {a("w()", correct, "x()", old, "y()"), a("w()", same, "x()", "y()")},
		"other function":         {a(old), {"a.go": inF(old) + "func (T) F() {\n" + same + "\n}\n"}},
		"other file":             {a(old), {"a.go": inF(old), "a_test.go": inF(same), "sub/a.go": inF(same)}},
		"function moved":         {a(old), {"a.go": "package p\n", "b.go": inF(old)}},
		"one line to many":       {{"a.go": "package p\nfunc F() { C.malloc(8) } // old\n"}, a("x()", old)},
		"package level":          {{"a.go": "package p\nvar x = f() // old\n"}, {"a.go": "package p\n\nvar y = f() // new\nvar x = f() // old\n"}},
		"new version":            {{"x.org/m@v1.0.0/a.go": inF(old)}, {"x.org/m@v1.1.0/a.go": inF("x()", old, "g() // new")}},
		"new major version":      {{"x.org/m@v1.0.0/a.go": inF(old)}, {"x.org/m/v2@v2.0.0/a.go": inF(old)}},
	} {
		t.Run(name, func(t *testing.T) { checkEdit(t, c[0], c[1]) })
	}
}

func TestGofmt(t *testing.T) {
	before := inF("if x { a(); C.malloc(1+2) }")
	after, err := format.Source([]byte(before))
	if err != nil {
		t.Fatal(err)
	}
	b := listing(t, tree{"a.go": before}, leakAt(finding.Site{File: "a.go", Line: 4}))
	if !b.Passes(leakAt(finding.Site{File: "a.go", Line: 6}), tree{"a.go": string(after)}.source) {
		t.Errorf("%s does not cover line 6 of\n%s", b.Text(), after)
	}
}

// However alike its lines are, a function keeps its entries when other code comes
// between them, and does not pass in full when it has gained a leak.
func TestRandomInsertions(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		var lines []string
		for range 1 + random.IntN(8) {
			lines = append(lines, []string{"f() // old", "f()", "g() // old", "x()"}[random.IntN(4)])
		}
		before := tree{"a.go": inF(lines...)}
		for range 4 {
			lines = slices.Insert(lines, random.IntN(len(lines)+1), []string{"", "x()", "h() // new"}[random.IntN(3)])
		}
		checkEdit(t, before, tree{"a.go": inF(lines...)})

		var leaks []finding.Finding
		for _, s := range before.sites("old") {
			leaks = append(leaks, leakAt(s))
		}
		b := listing(t, before, leaks...)
		after, passed := tree{"a.go": inF(slices.Insert(lines, random.IntN(len(lines)+1), "f() // old")...)}, 0
		for _, s := range after.sites("old") {
			if b.Passes(leakAt(s), after.source) {
				passed++
			}
		}
		if passed > len(leaks) {
			t.Fatalf("%d entries passed %d sites:\n%s", len(leaks), passed, after["a.go"])
		}
	}
}

func TestWhatAnEntryCovers(t *testing.T) {
	const dep = "x.org/m@v1.0.0/a.go"
	files := tree{"a.go": inF("a()", "b()", "c()"), dep: inF("d()")}
	a, b, c := finding.Site{File: "a.go", Line: 4}, finding.Site{File: "a.go", Line: 5}, finding.Site{File: "a.go", Line: 6}
	d := finding.Site{File: dep, Line: 4}
	kind := func(k finding.Kind) finding.Finding { return finding.Finding{Kind: k, Alloc: a} }
	helper := func(alloc, inside finding.Site) finding.Finding {
		return finding.Finding{Kind: finding.Leak, Alloc: alloc, Inside: inside}
	}
	native := func(alloc finding.Site, by string, caller ...finding.Site) finding.Finding {
		return finding.Finding{Kind: finding.Leak, Native: true, Alloc: alloc, By: finding.CFrame{Func: by}, Caller: append(caller, finding.Site{})[0]}
	}
	in := func(function string) finding.Finding {
		return leakAt(finding.Site{File: "a.go", Line: 4, Func: function})
	}
	var cThread finding.Site
	for name, test := range map[string]struct {
		listed, found finding.Finding
		want          bool
	}{
		"damage":                 {leakAt(a), kind(finding.Overrun), false},
		"damage is never listed": {kind(finding.DoubleFree), kind(finding.DoubleFree), false},
		"a leak grows":           {leakAt(a), kind(finding.Growth), true},
		"growth is no leak":      {kind(finding.Growth), leakAt(a), false},
		"helper not inferred":    {helper(a, c), leakAt(c), true},
		"helper inferred":        {leakAt(c), helper(a, c), true},
		"helper not shown":       {helper(a, c), leakAt(a), true},
		"helper's new caller":    {helper(a, c), helper(b, c), false},
		"helper's new line":      {helper(a, c), helper(a, b), false},
		"no function name":       {in("x.org/one.F"), leakAt(a), true},
		"closure":                {in("x.org/one.F"), in("x.org/one.F.func1"), true},
		"main":                   {in("x.org/one.F"), in("main.F"), true},
		"other module":           {in("x.org/one.F"), in("x.org/two.F"), false},
		"native and Go":          {leakAt(a), native(a, "f"), false},
		"other C function":       {native(a, "f"), native(a, "g"), false},
		"no C name":              {native(a, "f"), native(a, ""), true},
		"mangled":                {native(a, "int ns::Box<int>::get(char*) const"), native(a, "_ZNK2ns3BoxIiE3getEPc"), true},
		"demangled":              {native(a, "_ZN3BoxC1Ev"), native(a, "Box::Box()"), true},
		"other mangled":          {native(a, "ns::Box::get()"), native(a, "_ZN2ns3Box3putEv"), false},
		"cgo's wrapper":          {native(a, "_cgo_1a2b_Cfunc_make"), native(a, "make.part.0"), true},
		"C thread":               {native(cThread, "worker"), native(cThread, "worker"), true},
		"nameless C thread":      {native(cThread, ""), native(cThread, "worker"), false},
		"C thread and Go line":   {native(cThread, "f"), native(a, "f"), false},
		"same caller":            {native(d, "f", a), native(d, "f", a), true},
		"new caller":             {native(d, "f", a), native(d, "f", b), false},
	} {
		if known := listing(t, files, test.listed); known.Passes(test.found, files.source) != test.want {
			t.Errorf("%s: passes is not %t with\n%s", name, test.want, known.Text())
		}
	}

	var noSource tree
	known := listing(t, files, leakAt(a), leakAt(d))
	if known.Passes(leakAt(a), noSource.source) || !known.Passes(leakAt(d), noSource.source) {
		t.Error("with no source, only a dependency's line should pass")
	}
	known = listing(t, noSource, leakAt(a))
	if !known.Passes(leakAt(a), files.source) || known.Passes(leakAt(b), files.source) {
		t.Error("an entry that was made with no source should pass only its own line")
	}
}

const sample = "# Top.\ndbgheap baseline 1\n" +
	"growth - by `Box::get(int, char)`\n" +
	"# Why.\n" +
	"leak `a b.go` x.org/m:T.F \"f(`é`)\" 1/2:0000abcd inside x.org/d@v1.0.0/h.go:7 - - during x.org/m:TestF during x.org/n\n"

func load(t *testing.T, text string) (*Baseline, error) {
	t.Helper()
	name := filepath.Join(t.TempDir(), "known.txt")
	if err := os.WriteFile(name, []byte(text), 0o666); err != nil {
		t.Fatal(err)
	}
	return Load(name)
}

func TestLoad(t *testing.T) {
	wide := "\xFF\xFE"
	for _, r := range sample {
		wide += string([]byte{byte(r), byte(r >> 8)})
	}
	for _, text := range []string{sample, wide, "\uFEFF" + strings.ReplaceAll(sample, "\n", " \r\n\r\n"), strings.TrimSpace(sample), strings.ReplaceAll(sample, " ", "\u00A0")} {
		if b, err := load(t, text); err != nil || string(b.Text()) != sample {
			t.Errorf("%q: got %+v, %v", text, b, err)
		}
	}
}

func TestLoadErrors(t *testing.T) {
	for text, want := range map[string]string{
		"package p\n":                           ":1: this is not a baseline",
		"\ndbgheap baseline 2\nwhatever\n":      ":2: this baseline has format 2",
		"<<<<<<< HEAD\n" + sample:               ":1: a merge marker",
		sample + "=======\r\n":                  ":6: a merge marker",
		sample + "overrun a.go:1 - -\n":         `:6: an entry starts with "leak" or "growth"`,
		sample + "leak a.go F\n":                ":6: the entry ends before the code",
		sample + "leak a.go F `f()\n":           ":6: the quotes around the code",
		sample + "leak a.go F f() 2/1:00000000": ":6: found \"2/1:00000000\", and not a turn",
		sample + "leak a.go:1 - - more\n":       `:6: found "more"`,
		sample + "leak \xE9.go:1 - -\n":         ":6: this is not UTF-8",
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), "known.txt"+want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestUpdated(t *testing.T) {
	files := tree{"a.go": inF("a()", "b()", "c()", "d()")}
	seen := func(line int, pkg string) Sighting {
		return Sighting{leakAt(finding.Site{File: "a.go", Line: line}), Witness{pkg, "TestX"}, files.source}
	}
	first := new(Baseline).Updated(Run{[]Sighting{seen(4, "ran"), seen(4, "other"), seen(5, "ran"), seen(6, "other")}, always})
	b, err := parse("", strings.Replace(string(first.Text()), "leak", "# Why.\nleak", 1))
	if err != nil {
		t.Fatal(err)
	}
	run := Run{[]Sighting{seen(7, "ran"), seen(4, "ran")}, func(_ Entry, w Witness) bool { return w.Package == "ran" }}
	if unused := b.Unused(run); len(unused) != 1 || unused[0].alloc.code != "b()" {
		t.Errorf("unused: %v", unused)
	}
	var got []string
	for line := range strings.Lines(string(b.Updated(run).Text())) {
		got = append(got, strings.Join(slices.DeleteFunc(strings.Fields(line), turn.MatchString), " "))
	}
	want := []string{
		"dbgheap baseline 1", "# Why.",
		"leak a.go F `a()` during other:TestX during ran:TestX", "leak a.go F `c()` during other:TestX", "leak a.go F `d()` during ran:TestX",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample, inF("f(`é`)"))
	f.Fuzz(func(t *testing.T, text, src string) {
		files, leak := tree{"a b.go": src}, leakAt(finding.Site{File: "a b.go", Line: 4})
		if b, err := parse("", text); err == nil {
			b.Passes(leak, files.source)
		}
		if b := listing(t, files, leak); !b.Passes(leak, files.source) {
			t.Errorf("%s does not pass its own leak", b.Text())
		}
	})
}
