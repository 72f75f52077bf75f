package redirect

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/dbgheap/dbgheap/generator/internal/cache"
	"github.com/dbgheap/dbgheap/generator/internal/goargs"
)

func TestApply(t *testing.T) {
	t.Setenv("DBGHEAP_CACHE", filepath.Join(t.TempDir(), "with space"))
	c, err := cache.Open()
	if err != nil {
		t.Fatal(err)
	}
	for _, test := range []struct {
		goos, setting     string
		redirected, fails bool
	}{
		{goos: "darwin", redirected: true},
		{goos: "darwin", setting: "0"},
		{goos: "linux"},
		{goos: "linux", setting: "1", redirected: true},
		{goos: "darwin", setting: "yes", fails: true},
	} {
		t.Setenv(switchVariable, test.setting)
		t.Setenv("CGO_CPPFLAGS", "-DMINE")
		if err := Apply(goargs.Env{GOOS: test.goos, CPPFlags: "-DMINE"}, c); (err != nil) != test.fails {
			t.Errorf("%+v: error is %v", test, err)
		}
		have, want := goargs.Split(os.Getenv("CGO_CPPFLAGS")), []string{"-DMINE"}
		if test.redirected {
			header, _ := writeHeader(c)
			if _, err := os.Stat(header); err != nil {
				t.Error(err)
			}
			want = []string{"-include", header, "-DMINE"}
		}
		if !slices.Equal(have, want) {
			t.Errorf("%+v: flags are %q, want %q", test, have, want)
		}
	}
}
