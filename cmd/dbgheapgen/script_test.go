package main

import (
	"crypto/sha256"
	"encoding/json"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"dbgheapgen": main})
}

var progress = flag.Bool("progress", false, "name each script as it ends")

// quickScripts are those that -short runs.
var quickScripts = []string{"errors", "report", "verdicts"}

// TestScripts runs testdata/*.txtar; testdata/README.md lists what they can use.
func TestScripts(t *testing.T) { testscript.Run(t, scriptParams(t)) }

func scriptParams(t *testing.T) testscript.Params {
	root, err := filepath.Abs("../..")
	if err != nil {
		t.Fatal(err)
	}
	out, err := exec.Command("go", "env", "-json", "GOCACHE", "GOMODCACHE", "GOPROXY", "GOSUMDB", "GONOSUMDB", "GOFLAGS", "GOTOOLCHAIN", "CC", "CGO_ENABLED").Output()
	var goEnv map[string]string
	if err == nil {
		err = json.Unmarshal(out, &goEnv)
	}
	if err != nil {
		t.Fatal(err)
	}
	// One path for all runs lets them share compiled packages.
	cache := filepath.Join(goEnv["GOCACHE"], "dbgheap-scripts")

	return testscript.Params{
		Dir:                 filepath.Join(root, "testdata"),
		RequireExplicitExec: true,
		RequireUniqueNames:  true,
		Setup: func(env *testscript.Env) error {
			name := strings.TrimPrefix(filepath.Base(env.WorkDir), "script-")
			if testing.Short() && !slices.Contains(quickScripts, name) {
				env.T().Skip("not one of the quick scripts")
			}
			if start := time.Now(); *progress {
				env.Defer(func() { fmt.Printf("ran %s in %v\n", name, time.Since(start).Round(time.Second)) })
			}
			for key, value := range goEnv {
				env.Setenv(key, value)
			}
			for _, key := range []string{"HTTPS_PROXY", "https_proxy", "NO_PROXY", "no_proxy", "SSL_CERT_FILE", "SSL_CERT_DIR", "HANDOFF_SECONDS"} {
				if value, ok := os.LookupEnv(key); ok {
					env.Setenv(key, value)
				}
			}
			env.Setenv("HOME", t.TempDir())
			env.Setenv("ROOT", root)
			env.Setenv("DBGHEAP_CACHE", cache)
			return nil
		},
		Condition: func(cond string) (bool, error) {
			switch name, header, _ := strings.Cut(cond, ":"); name {
			case "cgo":
				return goEnv["CGO_ENABLED"] == "1", nil
			case "header":
				probe := exec.Command(goEnv["CC"], "-E", "-x", "c", "-")
				probe.Stdin = strings.NewReader("#include <" + header + ">\n")
				return probe.Run() == nil, nil
			}
			return false, fmt.Errorf("unknown condition %q", cond)
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"module": module, "marks": marks, "snapshot": snapshot, "unchanged": unchanged,
			"replace": replace, "status": status, "readme": readme, "agree": agree,
		},
	}
}

func module(ts *testscript.TestScript, _ bool, _ []string) {
	const ours = "github.com/dbgheap/dbgheap"
	text := fmt.Sprintf("module example.com/m\n\ngo 1.26.0\n\nrequire %s v0.0.0\n\nreplace %[1]s => %q\n", ours, ts.Getenv("ROOT"))
	ts.Check(os.WriteFile(ts.MkAbs("go.mod"), []byte(text), 0o666))
	ts.Check(os.WriteFile(ts.MkAbs("go.sum"), []byte(ts.ReadFile(filepath.Join(ts.Getenv("ROOT"), "go.sum"))), 0o666))
}

func eachFile(ts *testscript.TestScript, visit func(name, text string)) {
	ts.Check(fs.WalkDir(os.DirFS(ts.MkAbs(".")), ".", func(name string, e fs.DirEntry, err error) error {
		if err == nil && e.Name() == ".tmp" {
			return fs.SkipDir
		}
		if err == nil && e.Type().IsRegular() {
			visit(name, ts.ReadFile(name))
		}
		return err
	}))
}

var mark = regexp.MustCompile(`[ \t]@(\w+)`)

func marks(ts *testscript.TestScript, _ bool, _ []string) {
	eachFile(ts, func(name, text string) {
		for i, line := range strings.Split(text, "\n") {
			for _, m := range mark.FindAllStringSubmatch(line, -1) {
				if strings.HasSuffix(name, ".go") && !strings.Contains(name, ".dbg") {
					ts.Setenv(m[1], fmt.Sprintf(`%s:%d\b`, regexp.QuoteMeta(name), i+1))
				}
			}
		}
	})
}

func treeSums(ts *testscript.TestScript) (sums string) {
	eachFile(ts, func(name, text string) { sums += fmt.Sprintf("%s=%.4x ", name, sha256.Sum256([]byte(text))) })
	return sums
}

func snapshot(ts *testscript.TestScript, _ bool, args []string) {
	ts.Setenv("tree_"+args[0], treeSums(ts))
}

func unchanged(ts *testscript.TestScript, _ bool, args []string) {
	if have, want := treeSums(ts), ts.Getenv("tree_"+args[0]); have != want {
		ts.Fatalf("the tree has changed:\nhave %s\nwant %s", have, want)
	}
}

func replace(ts *testscript.TestScript, _ bool, args []string) {
	unquote := strings.NewReplacer(`\n`, "\n", `\r`, "\r", `\uFEFF`, "\uFEFF").Replace
	text := ts.ReadFile(args[0])
	if !strings.Contains(text, unquote(args[1])) {
		ts.Fatalf("%s does not hold %q", args[0], args[1])
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(strings.ReplaceAll(text, unquote(args[1]), unquote(args[2]))), 0o666))
}

func status(ts *testscript.TestScript, _ bool, args []string) {
	have := "exit status 0"
	if err := ts.Exec(args[1], args[2:]...); err != nil {
		have = err.Error()
	}
	if have != "exit status "+args[0] {
		ts.Fatalf("%s, want %s", have, args[0])
	}
}

func readme(ts *testscript.TestScript, _ bool, args []string) {
	if doc := ts.ReadFile(filepath.Join(ts.Getenv("ROOT"), args[0])); !strings.Contains(doc, ts.ReadFile(args[1])) {
		ts.Fatalf("%s does not show this %s", args[0], args[1])
	}
}
