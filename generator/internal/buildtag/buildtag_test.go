package buildtag

import (
	"fmt"
	"go/build/constraint"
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
		"a_amd64_linux.go": "linux", "a_linux_windows.go": "windows", "a_arm64_amd64_test.go": "amd64", "a_unix.go": "<nil>",
		"a.b_linux.go": "<nil>", "linux_amd64.go": "amd64", "linux_linux.go": "linux", "a_linux_test_test.go": "<nil>",
	} {
		if got := fmt.Sprint(OfName(name)); got != want {
			t.Errorf("%s: got %s, want %s", name, got, want)
		}
	}
}

func TestAllAndAny(t *testing.T) {
	a, b := Is("a"), Is("b")
	for want, x := range map[string]constraint.Expr{
		"a && b": All(a, nil, And(b, a)),
		"a || b": Any([]constraint.Expr{b, a, b}),
		"<nil>":  Any([]constraint.Expr{a, nil}),
	} {
		if got := fmt.Sprint(x); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
