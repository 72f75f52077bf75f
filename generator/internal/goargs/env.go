package goargs

import (
	"encoding/json"
	"errors"
	"fmt"
	"go/version"
	"os"
	"os/exec"
	"strings"
)

// Env is what "go env" says.
type Env struct {
	GOMOD, GOWORK, GOFLAGS, GOVERSION, GOEXE, GOCACHE, GOEXPERIMENT string
	GOOS, GOARCH, GOHOSTOS, GOHOSTARCH                              string

	CC        string
	CPPFlags  string `json:"CGO_CPPFLAGS"`
	CFlags    string `json:"CGO_CFLAGS"`
	PkgConfig string `json:"PKG_CONFIG"`
}

// ReadEnv asks the go command, in dir, and checks that it is new enough.
func ReadEnv(dir string) (env Env, err error) {
	cmd := exec.Command("go", "env", "-json", "GOMOD", "GOWORK", "GOFLAGS", "GOVERSION", "GOEXE", "GOCACHE", "GOEXPERIMENT",
		"GOOS", "GOARCH", "GOHOSTOS", "GOHOSTARCH", "CC", "CGO_CPPFLAGS", "CGO_CFLAGS", "PKG_CONFIG")
	cmd.Dir = dir
	out, err := cmd.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return env, errors.New(strings.TrimSpace(string(exit.Stderr)))
	} else if err != nil {
		return env, fmt.Errorf("cannot run the go command (%w); put it on PATH", err)
	}
	if err := json.Unmarshal(out, &env); err != nil {
		return env, fmt.Errorf("go env: %w", err)
	}
	if env.GOWORK == "off" {
		env.GOWORK = ""
	}
	if v := version.Lang(strings.Fields(env.GOVERSION + " ?")[0]); v != "" && version.Compare(v, "go1.26") < 0 {
		return env, fmt.Errorf("the go command is %s; dbgheap needs Go 1.26 or later", env.GOVERSION)
	}
	return env, nil
}

// ListFlags returns the flags of GOFLAGS that "go list" needs to see the same code.
func (env Env) ListFlags() []string {
	var line Line
	line.SetDefaults(env.GOFLAGS)
	return words(forList(line.defaults))
}

// ListEnviron returns the environment for a "go list" whose output is to be read. It
// has no GOFLAGS, where -json, for one, would mean something else to that command.
func ListEnviron() []string {
	return append(os.Environ(), "GOFLAGS= ") // an empty value would give way to that of "go env -w"
}

// Runner returns the command through which the go command would run a program:
// that of -exec, or for another system go_GOOS_GOARCH_exec if it is on PATH.
func (env Env) Runner(execFlag string) []string {
	isNative := env.GOOS == env.GOHOSTOS && env.GOARCH == env.GOHOSTARCH
	if execFlag != "" || isNative {
		return Split(execFlag)
	}
	if path, err := exec.LookPath("go_" + env.GOOS + "_" + env.GOARCH + "_exec"); err == nil {
		return []string{path}
	}
	return nil
}
