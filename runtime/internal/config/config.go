// Package config parses the DBGHEAP environment variable.
package config

import (
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// Variable names the environment variable.
const Variable = "DBGHEAP"

// MaxStack is the most frames that a block can keep.
const MaxStack = 128

// Config holds the settings. docs/environment.md describes them.
type Config struct {
	LeakCheck   bool
	NoLeakCheck bool // leakcheck=0, which overrides "dbgheapgen run"
	DelayFree   bool
	CheckAlways bool
	CheckCRT    bool
	Pages       bool
	Require     bool
	CheckEvery  int64
	BreakAlloc  int64
	Quarantine  int64
	Limit       int64
	Stack       int64
	ExitCode    int64
	JSON        string
}

// Load reads the environment. A bad setting ends the process: going on would
// run checks other than the ones that were asked for.
func Load() Config {
	c, err := Parse(os.Getenv(Variable))
	if err != nil {
		fmt.Fprintln(os.Stderr, "dbgheap:", err)
		os.Exit(2)
	}
	return c
}

// Touch reads the variable again. Done while a test runs, that makes its value
// part of the key under which the go command caches the test's result.
func Touch() { _ = os.Getenv(Variable) }

// Parse reads comma-separated key=value settings. The last of a key wins.
func Parse(text string) (Config, error) {
	c := Config{Quarantine: 1 << 20}
	for field := range strings.SplitSeq(text, ",") {
		if field = strings.TrimSpace(field); field == "" {
			continue
		}
		key, value, _ := strings.Cut(field, "=")
		if err := c.set(key, value); err != nil {
			return c, fmt.Errorf("%s: %q: %w", Variable, field, err)
		}
	}
	return c, nil
}

func (c *Config) set(key, value string) (err error) {
	switch key {
	case "leakcheck":
		c.LeakCheck, err = onOff(value)
		c.NoLeakCheck = !c.LeakCheck
	case "delayfree":
		c.DelayFree, err = onOff(value)
	case "checkalways":
		c.CheckAlways, err = onOff(value)
	case "checkcrt":
		c.CheckCRT, err = onOff(value)
	case "pages":
		c.Pages, err = onOff(value)
	case "require":
		c.Require, err = onOff(value)
	case "checkevery":
		c.CheckEvery, err = number(value, math.MaxUint16)
	case "breakalloc":
		c.BreakAlloc, err = number(value, math.MaxInt64)
	case "stack":
		c.Stack, err = number(value, MaxStack)
	case "exitcode":
		c.ExitCode, err = number(value, math.MaxUint8)
	case "quarantine":
		c.Quarantine, err = size(value)
	case "limit":
		c.Limit, err = size(value)
	case "json":
		if value == "" {
			return errors.New("want a file name")
		}
		c.JSON, err = filepath.Abs(value)
	default:
		return errors.New("unknown key; the keys are breakalloc, checkalways, checkcrt, checkevery, " +
			"delayfree, exitcode, json, leakcheck, limit, pages, quarantine, require and stack")
	}
	return err
}

func onOff(value string) (bool, error) {
	if value != "0" && value != "1" {
		return false, errors.New("want 0 or 1")
	}
	return value == "1", nil
}

func number(value string, limit int64) (int64, error) {
	n, err := strconv.ParseInt(value, 10, 64)
	if err != nil || n < 0 || n > limit {
		return 0, fmt.Errorf("want a number from 0 to %d", limit)
	}
	return n, nil
}

func size(value string) (int64, error) {
	digits, shift := strings.TrimSuffix(strings.ToUpper(value), "B"), 0
	for i, unit := range []string{"K", "M", "G", "T"} {
		if rest, ok := strings.CutSuffix(strings.TrimSuffix(digits, "I"), unit); ok {
			digits, shift = rest, 10*(i+1)
			break
		}
	}
	n, err := number(digits, math.MaxInt64>>shift)
	if err != nil {
		return 0, errors.New("want a size such as 4096, 64KiB, 16MiB or 1GiB")
	}
	return n << shift, nil
}
