package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

// A platform is a way to build and run a program, from Linux on amd64.
type platform struct {
	name   string
	env    []string // for the whole script
	runner []string // what goes before the program on a command line
	traits []string // the script's conditions, [is:TRAIT]
}

const staticLink = "LINK=-extldflags=-static"

var platforms = []platform{
	{name: "static", env: []string{staticLink}, traits: []string{"static", "replaceable", "tunable"}},
	{name: "musl", env: []string{"CC=musl-gcc"}, traits: []string{"replaceable"}},
	{name: "musl-static", env: []string{"CC=musl-gcc", staticLink}, traits: []string{"static", "replaceable"}},
	{name: "jemalloc", runner: []string{"env", "LD_PRELOAD=libjemalloc.so.2"}, traits: []string{"replaceable"}},
	{name: "arm64", env: []string{"GOARCH=arm64", "CC=aarch64-linux-gnu-gcc"}, runner: []string{"qemu-aarch64", "-L", "/usr/aarch64-linux-gnu"}},
	{name: "windows", env: []string{"GOOS=windows", "CC=x86_64-w64-mingw32-gcc", "WINEDEBUG=-all"}, runner: []string{"wine"}, traits: []string{"windows"}},
	{name: "redirect", env: []string{"DBGHEAP_REDIRECT=1"}, traits: []string{"redirect"}},
}

// TestPlatforms runs one script on each platform. It needs the packages that .ci/run installs.
func TestPlatforms(t *testing.T) {
	if os.Getenv("DBGHEAP_PLATFORMS") == "" {
		t.Skip("set DBGHEAP_PLATFORMS=1 to build for other platforms")
	}
	for _, p := range platforms {
		t.Run(p.name, func(t *testing.T) {
			t.Parallel()
			testscript.Run(t, p.adapt(scriptParams(t)))
		})
	}
}

func (p platform) adapt(params testscript.Params) testscript.Params {
	setup, condition := params.Setup, params.Condition
	params.Dir = filepath.Join(params.Dir, "platforms")
	params.ContinueOnError = true
	params.Setup = func(env *testscript.Env) error {
		err := setup(env)
		env.Vars = slices.Concat(env.Vars, []string{"CGO_ENABLED=1", "WINEPREFIX=" + os.Getenv("WINEPREFIX")}, p.env)
		return err
	}
	params.Condition = func(cond string) (bool, error) {
		if trait, ok := strings.CutPrefix(cond, "is:"); ok {
			return slices.Contains(p.traits, trait), nil
		}
		return condition(cond)
	}
	params.Cmds["target"] = func(ts *testscript.TestScript, mustFail bool, args []string) {
		args = slices.Concat(p.runner, args)
		if err := ts.Exec(args[0], args[1:]...); (err != nil) != mustFail {
			ts.Fatalf("ended with %v", err)
		}
	}
	return params
}
