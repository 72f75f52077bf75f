package toolexec

import (
	"cmp"
	"fmt"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/coverage"
)

// cover runs the cover tool on the rewritten files. A file that is all dbgheap's
// goes in as an empty one, and its text then takes the place of the tool's output.
//
// The command ends with its inputs. The file outputList names one output for each,
// after a first one that holds the counters.
func (c Config) cover(command []string, outputList string, run func([]string) (int, error)) (int, error) {
	list, err := os.ReadFile(outputList)
	if err != nil {
		return 0, err
	}
	outputs := strings.Split(strings.TrimSpace(string(list)), "\n")[1:]
	if len(outputs) >= len(command) {
		return 0, fmt.Errorf("%s names more files than the cover tool was given", outputList)
	}
	inputs := command[len(command)-len(outputs):]
	uncounted := map[string][]byte{} // by output
	for i, name := range inputs {
		inputs[i] = cmp.Or(c.Replace[name], name)
		if !c.isAllOurs(inputs[i]) {
			continue
		}
		text, err := os.ReadFile(inputs[i])
		if err != nil {
			return 0, err
		}
		uncounted[outputs[i]] = fmt.Appendf(nil, "//line %s:1:1\n%s", name, text)
		inputs[i] = outputs[i] + ".empty.go"
		if err := writeEmpty(inputs[i], text); err != nil {
			return 0, err
		}
	}

	if status, err := coverage.Run(command, outputList, c.Originals, run); status != 0 || err != nil {
		return status, err
	}
	for name, text := range uncounted {
		if err := os.WriteFile(name, text, 0o666); err != nil {
			return 0, err
		}
	}
	return 0, nil
}

// isAllOurs reports whether a file is a support file, or one of the runtime's.
func (c Config) isAllOurs(name string) bool {
	if original, isOurs := c.Originals[name]; isOurs {
		return original == ""
	}
	return c.RuntimeDir != "" && strings.HasPrefix(name, c.RuntimeDir+string(filepath.Separator))
}

// writeEmpty writes a file that has only the package clause of src.
func writeEmpty(name string, src []byte) error {
	f, err := parser.ParseFile(token.NewFileSet(), name, src, parser.PackageClauseOnly)
	if err != nil {
		return err
	}
	return os.WriteFile(name, []byte("package "+f.Name.Name+"\n"), 0o666)
}
