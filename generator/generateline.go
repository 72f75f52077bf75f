package generator

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/diag"
	"github.com/dbgheap/dbgheap/generator/internal/load"
)

// A generateLine is a run of dbgheapgen that go generate would make.
type generateLine struct {
	dir  string
	args []string
}

var mentionsUs = regexp.MustCompile(`(?m)^\x{FEFF}?//go:generate.*dbgheapgen`)

// generateLines asks go generate how it would run dbgheapgen in the module at root.
func generateLines(root string) (lines []generateLine, err error) {
	for _, dir := range walk("", root+"/...") {
		files, _ := load.GoFiles(dir) // what cannot be read holds no line
		if !slices.ContainsFunc(files, func(name string) bool {
			src, _ := os.ReadFile(name)
			return mentionsUs.Match(src)
		}) {
			continue
		}
		cmd := exec.Command("go", "generate", "-n", ".")
		cmd.Dir = dir
		out, err := cmd.CombinedOutput()
		if err != nil && !strings.Contains(string(out), "build constraints exclude all Go files") {
			return nil, fmt.Errorf("go generate fails in %s: %s", diag.Short(dir), strings.TrimSpace(string(out)))
		}
		for command := range strings.Lines(string(out)) {
			if args, ok := ourArguments(command); ok {
				lines = append(lines, generateLine{dir, args})
			}
		}
	}
	return lines, nil
}

// ourArguments picks dbgheapgen's arguments out of a command that "go generate -n"
// printed, which may be a shell's. It fails if the command writes no twins, or if
// only running it would tell how.
func ourArguments(command string) (args []string, ok bool) {
	words := strings.Fields(strings.NewReplacer(`"`, "", "'", "", ";", " ; ").Replace(command))
	start := slices.IndexFunc(words, func(word string) bool {
		program, _, _ := strings.Cut(filepath.Base(word), "@")
		return strings.TrimSuffix(program, ".exe") == "dbgheapgen"
	})
	if start < 0 || hasAny(words[:start], "cd", "-C", "install", "build", "get", "echo") {
		return nil, false
	}
	args = words[start+1:]
	if end := slices.IndexFunc(args, func(word string) bool { return strings.ContainsAny(word, "&|;<>") }); end >= 0 {
		args = args[:end]
	}
	isOtherCommand := len(args) > 0 && hasAny(args[:1], "check", "clean", "test", "run", "build", "report", "version", "help")
	needsShell := strings.ContainsAny(strings.Join(args, " "), "$`")
	return args, !isOtherCommand && !needsShell
}

func hasAny(words []string, wanted ...string) bool {
	return slices.ContainsFunc(words, func(word string) bool { return slices.Contains(wanted, word) })
}
