package buildtag

import (
	"fmt"
	"strings"
	"testing"
)

func TestExcludeAndInclude(t *testing.T) {
	const plus = "// +" + "build"
	for _, header := range []string{
		"", "\n\n", BOM, "// Licence.\n\n", "/* Licence. */\n", "// Package p is documented.\n",
		"//go:build a\n\n", "//go:build\ta  &&  b \n", "//go:build a || b\n\n", "//go:build (a || b)\n\n", "//go:build (a) || (b)\n\n",
		"//go:build (a || b) && c\n\n", BOM + "// Licence.\n\n//go:build !a\n\n",
		plus + " a b\n\n", plus + " a\n" + plus + " b\n\n", plus + " a\n",
		"//go:build a && b\n" + plus + " a,b\n\n", "//go:build a && b\n" + plus + " a\n" + plus + " b\n\n", "//go:build a || b\n" + plus + " a b\n\n",
	} {
		for _, eol := range []string{"\n", "\r\n"} {
			src := []byte(strings.ReplaceAll(header+"package p\n", "\n", eol))
			excluded := Exclude(src)
			if got, want := Of(excluded).String(), And(Of(src), Not(Is(Tag))).String(); got != want {
				t.Errorf("%q has the constraint %s, want %s", excluded, got, want)
			}
			if back, ok := Include(excluded); string(back) != string(src) || !ok {
				t.Errorf("%q became %q, and then %q", src, excluded, back)
			}
			if _, ok := Include(src); ok {
				t.Errorf("%q looks excluded", src)
			}
		}
	}
}

func TestOfName(t *testing.T) {
	for name, want := range map[string]string{
		"linux.go": "<nil>", "a_b.go": "<nil>", "a_linux_b.go": "<nil>", "a_linux_test.go": "linux", "a_windows_arm64.pb.go": "windows && arm64",
	} {
		if got := fmt.Sprint(OfName(name)); got != want {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
	}
}
