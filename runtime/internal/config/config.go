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
	"time"
	"unicode"

	"github.com/dbgheap/dbgheap/runtime/internal/sysmem"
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

	NoNative    bool  // native=0
	AllNative   bool  // native=all
	NoInterpose bool  // interpose=0
	BreakNative int64 // breakalloc=cN
	Growth      int64 // the rounds to expect

	Baseline       string
	BaselineUpdate bool

	Sample       int64
	Profile      string
	ProfileEvery time.Duration
}

// MaxPaged returns how many blocks Go may give guard pages to, and as many C. A paged
// block takes two mappings, and a quarter of them is left to the rest of the program.
func (Config) MaxPaged() int { return sysmem.MaxMappings() * 3 / 16 }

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
	c := Config{Quarantine: 1 << 20, ProfileEvery: 30 * time.Second}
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
		if digits, native := strings.CutPrefix(value, "c"); native {
			c.BreakNative, err = number(digits, math.MaxInt64)
		} else {
			c.BreakAlloc, err = number(value, math.MaxInt64)
		}
	case "native":
		if c.NoNative, c.AllNative = value == "0", value == "all"; !c.NoNative && !c.AllNative && value != "1" {
			err = errors.New("want 0, 1 or all")
		}
	case "interpose":
		c.NoInterpose, err = onOff(value)
		c.NoInterpose = !c.NoInterpose
	case "growth":
		c.Growth, err = number(value, math.MaxInt32)
	case "baseline":
		c.Baseline, err = fileName(value)
	case "baselineupdate":
		c.BaselineUpdate, err = onOff(value)
	case "sample":
		if c.Sample, err = size(value); c.Sample > 1<<30 {
			err = errors.New("want a size of at most 1GiB")
		}
	case "profile":
		c.Profile, err = fileName(value)
	case "profileevery":
		if c.ProfileEvery, err = time.ParseDuration(value); err != nil || c.ProfileEvery < 10*time.Millisecond {
			err = errors.New("want a time of at least 10ms, such as 30s or 5m")
		}
	case "stack":
		c.Stack, err = number(value, MaxStack)
	case "exitcode":
		c.ExitCode, err = number(value, math.MaxUint8)
	case "quarantine":
		c.Quarantine, err = size(value)
	case "limit":
		c.Limit, err = size(value)
	case "json":
		c.JSON, err = fileName(value)
	default:
		return errors.New("unknown key; the keys are baseline, breakalloc, checkalways, checkcrt, checkevery, delayfree, exitcode, " +
			"growth, interpose, json, leakcheck, limit, native, pages, profile, profileevery, quarantine, require, sample and stack")
	}
	return err
}

// fileName takes spaces, but not another setting that a space or a semicolon has been put before.
func fileName(value string) (string, error) {
	if value == "" {
		return "", errors.New("want a file name")
	}
	words := strings.FieldsFunc(value, func(r rune) bool { return unicode.IsSpace(r) || r == ';' })
	for _, word := range words[min(1, len(words)):] {
		if key, _, ok := strings.Cut(word, "="); ok && !strings.ContainsAny(key, `/\.`) {
			return "", fmt.Errorf("%q looks like another setting; put a comma before it", word)
		}
	}
	return filepath.Abs(value)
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
