package rewrite

import (
	"regexp"
	"testing"
)

func TestAttemptAtRequire(t *testing.T) {
	attempt := regexp.MustCompile(attemptAtRequire)
	for _, field := range []string{
		"require", "require=", "require=true", "require=2", "require = 1", "require:1", "REQUIRE=1", "required=1", "requre=1", "rquire=1",
		`"require=1"`, "-require=1", "pages=1 require=1", "pages=1;require", "DBGHEAP=require=1", "json=x.jsonl\nrequire=1",
	} {
		if !attempt.MatchString(field) {
			t.Errorf("%q would leave the guard off", field)
		}
	}
	for _, field := range []string{"", "pages=1", "quarantine=1MiB", "json=required.jsonl", "baseline=/src/require/known.txt", "profile=requests"} {
		if attempt.MatchString(field) {
			t.Errorf("%q would be refused", field)
		}
	}
}
