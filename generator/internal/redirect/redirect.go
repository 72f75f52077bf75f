// Package redirect has cgo compile all C with the runtime's redirect.h, so that C's
// frees of Go's blocks count on a system where malloc's place cannot be taken.
package redirect

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/cache"
	"github.com/dbgheap/dbgheap/generator/internal/goargs"
	carried "github.com/dbgheap/dbgheap/runtime"
)

const (
	switchVariable = "DBGHEAP_REDIRECT"
	headerName     = "redirect.h"
)

// Apply sets CGO_CPPFLAGS for the go commands to come, if the build is to be redirected.
func Apply(env goargs.Env, c *cache.Cache) error {
	if on, err := wanted(env.GOOS, os.Getenv(switchVariable)); !on {
		return err
	}
	header, err := writeHeader(c)
	if err != nil {
		return err
	}
	// Ahead of the user's own forced includes, which may call free.
	return os.Setenv("CGO_CPPFLAGS", strings.TrimSpace(goargs.Join("-include", header)+" "+env.CPPFlags))
}

func wanted(goos, setting string) (bool, error) {
	switch setting {
	case "":
		return goos == "darwin", nil
	case "0", "1":
		return setting == "1", nil
	}
	return false, fmt.Errorf("%s=%s is not understood; set it to 0 or 1", switchVariable, setting)
}

// writeHeader returns a path that changes with the header's text, which the go command's cache does not look at.
func writeHeader(c *cache.Cache) (string, error) {
	text, err := carried.Source.ReadFile("cbridge/" + headerName)
	if err != nil {
		return "", err
	}
	sound := func(dir string) bool {
		have, err := os.ReadFile(filepath.Join(dir, headerName))
		return err == nil && bytes.Equal(have, text)
	}
	dir, err := c.Entry(fmt.Sprintf("redirect-%.8x", sha256.Sum256(text)), sound, func(dir string) error {
		return os.WriteFile(filepath.Join(dir, headerName), text, 0o666)
	})
	return filepath.Join(dir, headerName), err
}
