package coverage

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dbgheap/dbgheap/generator/internal/rewrite"
)

const (
	original  = "package p\n\nfunc f(n int) {\n\tif g(n) { return }\n}\n"
	userPart  = "package p\n\nfunc f_dbg(site, n int) {\n\tdefer hook(); if g_dbg(site, n) { return }\n}\n"
	generated = "\n" + rewrite.Boundary + "\n\nfunc f(n int) { f_dbg(0, n) }\n"
)

// cover runs the real tool on one file, and returns its table and its code.
func cover(t *testing.T, text string) (table, code string) {
	t.Helper()
	dir := t.TempDir()
	in := func(name string) string { return filepath.Join(dir, name) }
	config, err := json.Marshal(map[string]string{"OutConfig": in("out.json"), "PkgPath": "p", "PkgName": "p", "Granularity": "perblock"})
	if err != nil {
		t.Fatal(err)
	}
	for name, text := range map[string]string{
		"a.go": original, "new.go": text, "config": string(config), "list": in("counters.go") + "\n" + in("a.cover.go") + "\n",
	} {
		if err := os.WriteFile(in(name), []byte(text), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	input := in("new.go")
	if text == original {
		input = in("a.go")
	}
	command := []string{"go", "tool", "cover", "-pkgcfg", in("config"), "-mode", "set", "-var", "goCover_", "-outfilelist", in("list"), input}
	_, err = Run(command, in("list"), map[string]string{in("new.go"): in("a.go")}, func(command []string) (int, error) {
		if out, err := exec.Command(command[0], command[1:]...).CombinedOutput(); err != nil {
			return 1, fmt.Errorf("%w: %s", err, out)
		}
		return 0, nil
	})
	if err != nil {
		t.Fatal(err)
	}
	read := func(name string) string {
		text, err := os.ReadFile(in(name))
		if err != nil {
			t.Fatal(err)
		}
		return string(text)
	}
	return read("counters.go") + read("out.json"), read("a.cover.go")
}

func TestTableIsTheOriginals(t *testing.T) {
	want, _ := cover(t, original)
	table, code := cover(t, userPart+generated)
	if table != want {
		t.Errorf("got the table\n%s\nwant\n%s", table, want)
	}
	if !strings.Contains(code, "g_dbg(site, n)") || !strings.Contains(code, "goCover_") || !strings.HasSuffix(code, generated) {
		t.Errorf("want the rewritten text with counters, and then the generated text without; got\n%s", code)
	}
}

func TestTableThatDoesNotFitIsNotUsed(t *testing.T) {
	want, _ := cover(t, original)
	if table, _ := cover(t, strings.Replace(userPart, "hook()", "func() { hook() }()", 1)+generated); table == want {
		t.Error("the original's table was kept for code with one more block")
	}
}
