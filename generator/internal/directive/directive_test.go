package directive

import (
	"reflect"
	"strings"
	"testing"
)

var good = map[string]*Directive{
	"//dbgheap:helper":                         {Verb: Helper},
	"//dbgheap:helper\tclient=010 ":            {Verb: Helper, HasClient: true, Client: 10},
	"//dbgheap:client 0xff":                    {Verb: Client, HasClient: true, Client: 255},
	"//dbgheap:ignore // a cache":              {Verb: Ignore},
	"//dbgheap:pool all leaks":                 {Verb: Pool, Target: AllPools, Leaks: true},
	"//dbgheap:free a.b/c.v1.(*T).Put block=2": {Verb: Free, Target: "a.b/c.v1.T.Put", Block: "2"},
	"//dbgheap:alloc C.f noleak size=n*2":      {Verb: Alloc, Target: "C.f", NoLeak: true, Size: []string{"n", "2"}},
	"//dbgheap:pool hold leaks":                {Verb: Pool, Hold: true, Leaks: true},
	"//dbgheap:pool a/b.T.p off":               {Verb: Pool, Target: "a/b.T.p", Off: true},
	"// dbgheap.Free gives it back":            nil,
	"// dbgheap.Free":                          nil,
	"// dbgheap gates the tests":               nil,
	"//dbgheap is not needed here":             nil,
	"//dbgheapgen:note {}":                     nil,
	"//dbgheapgen:flags []":                    nil,
	"// heap free":                             nil,
	"// dbgheap: leak: 3 blocks":               nil,
	"// dbgheap:helper marks a helper":         nil,
	"//\t//dbgheap:helper":                     nil,
	"//go:generate dbgheapgen":                 nil,
	"//":                                       nil,
}

var bad = map[string]string{
	"//dbgheap:":                         "unknown directive",
	"//dbgheap:Gate":                     "did you mean //dbgheap:gate",
	"//dbgheap: helper":                  "write //dbgheap:helper",
	"// dbgheap:gate":                    "write //dbgheap:gate",
	"//dbghep:helper":                    "write //dbgheap:helper",
	"/*dbgheap:ignore*/":                 "write //dbgheap:ignore",
	"//dbgheap gate":                     "write //dbgheap:gate",
	"// dbgheap gate // for CI":          "write //dbgheap:gate",
	"//dbgheap.gate":                     "write //dbgheap:gate",
	"//dbgheap;gate":                     "write //dbgheap:gate",
	"//dbgheap：gate":                     "write //dbgheap:gate",
	"//dbgheap::gate":                    "unknown directive",
	"//dbgheapgate":                      "write //dbgheap:gate",
	"///dbgheap:gate":                    "write //dbgheap:gate",
	"//\tdbgheap:gate":                   "write //dbgheap:gate",
	"//go:dbgheap gate":                  "write //dbgheap:gate",
	"//dbgheapgen:gate":                  "write //dbgheap:gate",
	"//dbg-heap:gate":                    "write //dbgheap:gate",
	"//DbgHeap helper client=4":          "write //dbgheap:helper client=4",
	"//dbgheap gaet":                     "not read as a directive",
	"//dbgheap:pool off hold":            "no other option",
	"//dbgheap:pool all off":             "name that pool",
	"//dbgheap:client":                   "takes one number",
	"//dbgheap:client -1":                "from 0 to 65535",
	"//dbgheap:helper client":            "no option",
	"//dbgheap:helper client=1 client=2": "twice",
	"//dbgheap:ignore a cache":           "after another //",
	"//dbgheap:alloc size=0":             "names nothing",
}

func TestParseComment(t *testing.T) {
	for text, want := range good {
		if got, err := ParseComment(text); !reflect.DeepEqual(got, want) || err != nil {
			t.Errorf("%q: got %+v, %v", text, got, err)
		}
	}
	for text, want := range bad {
		if _, err := ParseComment(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestIgnoreFlagTakesASite(t *testing.T) {
	for value, file := range map[string]string{"a.go:9": "a.go", "./db/a.go:9": "db/a.go", "x.org/m@v1.0.0/a.go:9": "x.org/m@v1.0.0/a.go"} {
		want := &Directive{Verb: Ignore, Target: value, File: file, Line: 9}
		if got, err := ParseFlag(Ignore, value); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", value, got, err)
		}
	}
	for verb, value := range map[Verb]string{Ignore: "a.go:0", Helper: "a.go:9"} {
		if _, err := ParseFlag(verb, value); err == nil {
			t.Errorf("-%s %s was taken", verb, value)
		}
	}
}

func FuzzParseComment(f *testing.F) {
	for text := range good {
		f.Add(text)
	}
	for text := range bad {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if d, err := ParseComment(text); d == nil && err == nil && strings.HasPrefix(text, "//dbgheap:") {
			t.Error("a directive was passed over in silence")
		}
	})
}

func FuzzParseFlag(f *testing.F) {
	f.Add("alloc", "a/b.F,client=1,hold,size=a*b")
	f.Add("pool", "all,leaks")
	f.Fuzz(func(t *testing.T, verb, value string) {
		if d, err := ParseFlag(Verb(verb), value); err == nil && d.Target == "" {
			t.Error("a flag with no target was taken")
		}
	})
}
