package load

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

func TestLoadLeavesOutWhatDoesNotBuild(t *testing.T) {
	dir, files := t.TempDir(), fstest.MapFS{}
	for name, text := range map[string]string{
		"go.mod":            "module m\n\ngo 1.26.0\n",
		"good/good.go":      "package good\nimport _ \"embed\"\n//go:embed good.go\nvar s string\n",
		"bad/bad.go":        "package bad\nvar _ = missing\n",
		"above/above.go":    "package above\nimport _ \"m/bad\"\n",
		"half/half.go":      "package half\n",
		"half/half_test.go": "package half_test\nvar _ = missing\n",
	} {
		files[name] = &fstest.MapFile{Data: []byte(text)}
	}
	if err := os.CopyFS(dir, files); err != nil {
		t.Fatal(err)
	}
	t.Setenv("GOFLAGS", "-json -n")
	prog, err := Load(Config{Dir: dir, Patterns: []string{"./..."}, Tests: true})
	if prog == nil || err == nil || !strings.Contains(err.Error(), "bad.go:2:9: undefined: missing") {
		t.Fatalf("got %v", err)
	}

	var roots []string
	for _, pkg := range prog.Packages {
		if pkg.IsMain() {
			roots = append(roots, fmt.Sprint(pkg.Path, "=", pkg.Root))
		}
	}
	got := fmt.Sprint(roots, baseNames(prog.Unbuilt), baseNames(prog.Embedded))
	if want := "[m/good=true m/half=false] [above.go bad.go half_test.go] [good.go]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func baseNames(paths []string) (names []string) {
	for _, path := range paths {
		names = append(names, filepath.Base(path))
	}
	slices.Sort(names)
	return names
}
