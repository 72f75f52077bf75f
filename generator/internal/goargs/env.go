package goargs

import (
	"encoding/json"
	"errors"
	"fmt"
	"go/version"
	"os/exec"
	"strings"
)

// Env is what "go env" says.
type Env struct{ GOMOD, GOWORK, GOFLAGS, GOVERSION, GOEXE string }

// ReadEnv asks the go command, in dir, and checks that it is new enough.
func ReadEnv(dir string) (env Env, err error) {
	cmd := exec.Command("go", "env", "-json", "GOMOD", "GOWORK", "GOFLAGS", "GOVERSION", "GOEXE")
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
