package symbols

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

func TestDemangle(t *testing.T) {
	for name, want := range map[string]string{
		"xmlNewDoc":             "xmlNewDoc",
		"_Z":                    "_Z",
		"_ZN3lib4File4openEPKc": "lib::File::open",
		"_Znwm":                 "operator new",
		"_ZN5alloc7raw_vec11finish_grow17h0123456789abcdefE": "alloc::raw_vec::finish_grow",
		"_RNvNtCs1234_7mycrate3foo3bar":                      "mycrate::foo::bar",
	} {
		if got := Demangle(name); got != want {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
}

func ask(t *testing.T, addresses ...finding.CodeAddress) (frames []finding.CFrame) {
	request, _ := json.Marshal(addresses)
	var answer bytes.Buffer
	if err := Serve(bytes.NewReader(request), &answer); err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal(answer.Bytes(), &frames); err != nil || len(frames) != len(addresses) {
		t.Fatalf("%s: %v", &answer, err)
	}
	return frames
}

const source = `static int hidden(int n) { return n + 1; }
int shown(int n) __asm__("_ZN3lib5shownEi");
int shown(int n) { return hidden(n); }
`

// library compiles source with a C compiler that makes ELF or PE.
func library(t *testing.T, compiler string, flags ...string) string {
	if _, err := exec.LookPath(compiler); err != nil {
		t.Skip(err)
	}
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "lib.c"), []byte(source), 0o666); err != nil {
		t.Fatal(err)
	}
	cmd := exec.Command(compiler, append(flags, "-shared", "-fPIC", "-o", "lib.bin", "lib.c")...)
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return filepath.Join(dir, "lib.bin")
}

func startOf(t *testing.T, path, name string) uint64 {
	functions := open(path).functions
	i := slices.IndexFunc(functions, func(f function) bool { return strings.Contains(f.name, name) })
	if i < 0 {
		t.Fatalf("%s has no symbol for %s", path, name)
	}
	return functions[i].start
}

func TestNamesAndLines(t *testing.T) {
	for _, compiler := range []string{"x86_64-linux-gnu-gcc", "aarch64-linux-gnu-gcc", "x86_64-w64-mingw32-gcc"} {
		t.Run(compiler, func(t *testing.T) {
			path := library(t, compiler, "-g", "-ffunction-sections")
			got := ask(t, finding.CodeAddress{Path: path, Addr: startOf(t, path, "hidden") + 4}, finding.CodeAddress{Path: path, Addr: startOf(t, path, "shown")})
			for i, want := range []finding.CFrame{{Func: "hidden", File: "lib.c", Line: 1}, {Func: "lib::shown", File: "lib.c", Line: 3}} {
				if got[i].File = filepath.Base(got[i].File); got[i] != want {
					t.Errorf("got %+v, want %+v", got[i], want)
				}
			}
		})
	}
}

func TestWhatIsNotKnownGetsNoName(t *testing.T) {
	path := library(t, "x86_64-linux-gnu-gcc", "-s")
	shown := startOf(t, path, "shown")
	got := ask(t, finding.CodeAddress{Path: path, Addr: shown}, finding.CodeAddress{Path: path, Addr: shown + 4096},
		finding.CodeAddress{Path: "missing"}, finding.CodeAddress{Path: "symbols_test.go"})
	if want := []finding.CFrame{{Func: "lib::shown"}, {}, {}, {}}; !slices.Equal(got, want) {
		t.Errorf("got %+v", got)
	}
}
