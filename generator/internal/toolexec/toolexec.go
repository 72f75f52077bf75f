// Package toolexec stands between the go command and its tools, as -toolexec, where
// an overlay alone would give the wrong result:
//
//   - The cover tool is given the files on disk (go.dev/issue/73802), and has to see
//     the rewritten ones. It must not count code that is dbgheap's.
//   - The compiler is told to embed the rewritten files, and has to embed those on disk.
//
// The go command caches a tool's output whether or not it came through here. So only
// the output for files that dbgheapgen wrote, which no other build has, may change.
package toolexec

import (
	"encoding/json"
	"errors"
	"os"
	"slices"

	"github.com/dbgheap/dbgheap/generator/internal/launch"
)

// A Config is what the tools of one build need to know.
type Config struct {
	Replace    map[string]string // the overlay
	Originals  map[string]string // by replacement; "" for a file that dbgheapgen added
	RuntimeDir string            // dbgheapgen's copy of the runtime, or ""
}

// Save writes c for Run.
func (c Config) Save(name string) error { return writeJSON(name, c) }

// Run runs a tool. The arguments are the name of a saved Config, and the command.
func Run(args []string) (int, error) {
	if len(args) < 2 {
		return 0, errors.New("toolexec is for dbgheapgen's own use")
	}
	command := args[1:]
	// The user's own -toolexec may come first, so a tool is known by its flags.
	outputList, embedConfig := flagValue(command, "-outfilelist"), flagValue(command, "-embedcfg")
	if outputList == "" && embedConfig == "" {
		return run(command)
	}
	var c Config
	if err := readJSON(args[0], &c); err != nil {
		return 0, err
	}
	if outputList != "" {
		return c.cover(command, outputList, run)
	}
	if err := c.embedOriginals(embedConfig); err != nil {
		return 0, err
	}
	return run(command)
}

func run(command []string) (int, error) { return launch.Command{Args: command}.Run() }

func flagValue(command []string, name string) string {
	if i := slices.Index(command, name); i >= 0 && i+1 < len(command) {
		return command[i+1]
	}
	return ""
}

func readJSON(name string, v any) error {
	text, err := os.ReadFile(name)
	if err != nil {
		return err
	}
	return json.Unmarshal(text, v)
}

func writeJSON(name string, v any) error {
	text, err := json.Marshal(v)
	if err != nil {
		return err
	}
	return os.WriteFile(name, text, 0o666)
}
