package config

import (
	"strings"
	"testing"
	"time"
)

func TestParse(t *testing.T) {
	got, err := Parse(" leakcheck=1,,checkevery=16, quarantine=2MiB,limit=3k,stack=1,stack=8,breakalloc=5000000000")
	want := Config{LeakCheck: true, CheckEvery: 16, Quarantine: 2 << 20, Limit: 3 << 10, Stack: 8, BreakAlloc: 5e9, ProfileEvery: 30 * time.Second}
	if got != want || err != nil {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestBadSettingsAreNamed(t *testing.T) {
	for _, bad := range []string{"nope=1", "pages", "pages=yes", "stack=-1", "checkevery=65536", "exitcode=256", "limit=1.5M", "limit=9999999999G", "limit=K", "json=",
		"json=x.jsonl pages=1", "profile=out;sample=1K", "native=2", "breakalloc=c", "profileevery=0s", "sample=2G", "REQUIRE=1"} {
		if _, err := Parse("leakcheck=1," + bad); err == nil || !strings.Contains(err.Error(), bad) {
			t.Errorf("%s: got %v", bad, err)
		}
	}
}
