// Package coverage makes a rewritten package give the coverage of its originals.
//
// The cover tool counts every statement of every function, and no text can opt
// out. It writes two things: the code with counters added, and a table of the
// place and size of the block behind each counter. A rewrite adds no block to the
// user's text, so its counters match the original's one for one. Hence the tool
// runs twice: on the user's part of each rewritten file for the code, and on the
// originals for the table. The generated declarations then go back in uncounted.
package coverage

import (
	"bytes"
	"encoding/json"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/rewrite"
)

// A Runner runs a command and returns its exit status.
type Runner func(command []string) (int, error)

// Run runs a command of the cover tool, whose last arguments are its inputs. The
// file outputList names the output for the counters, and then one for each input.
// Originals gives the original of each input that is a rewritten file.
func Run(command []string, outputList string, originals map[string]string, run Runner) (int, error) {
	list, err := os.ReadFile(outputList)
	if err != nil {
		return 0, err
	}
	outputs := strings.Split(strings.TrimSpace(string(list)), "\n")
	counters, outputs := outputs[0], outputs[1:]

	forCode, forTable := slices.Clone(command), slices.Clone(command)
	generated := map[string][]byte{} // by output
	for i, output := range outputs {
		at := len(command) - len(outputs) + i
		if originals[command[at]] == "" {
			continue
		}
		text, err := os.ReadFile(command[at])
		if err != nil {
			return 0, err
		}
		forTable[at] = originals[command[at]]
		if end := bytes.LastIndex(text, []byte("\n"+rewrite.Boundary)); end >= 0 {
			generated[output] = text[end:]
			forCode[at] = output + ".user.go"
			if err := os.WriteFile(forCode[at], text[:end], 0o666); err != nil {
				return 0, err
			}
		}
	}
	if slices.Equal(command, forTable) {
		return run(command)
	}

	if status, err := run(forTable); status != 0 || err != nil {
		return status, err
	}
	want, err := layout(counters)
	if err != nil {
		return 0, err
	}
	table, err := saveTable(command, counters)
	if err != nil {
		return 0, err
	}
	if status, err := run(forCode); status != 0 || err != nil {
		return status, err
	}
	have, err := layout(counters)
	if err != nil {
		return 0, err
	}
	// A table that does not fit the counters would blame the wrong lines. The
	// rewritten text's own is then the better one: only its columns are off.
	if !slices.Equal(have, want) {
		table = nil
	}
	for name, text := range table {
		if err := os.WriteFile(name, text, 0o666); err != nil {
			return 0, err
		}
	}
	return 0, appendAll(generated)
}

// counterArray matches the declaration of one function's counters.
var counterArray = regexp.MustCompile(`(?m)^var \w+_\d+ \[\d+\]uint32$`)

// layout returns how many counters each function has.
func layout(counters string) ([]string, error) {
	text, err := os.ReadFile(counters)
	return counterArray.FindAllString(string(text), -1), err
}

// saveTable reads, by name, the files in which the tool has described the blocks.
func saveTable(command []string, counters string) (map[string][]byte, error) {
	var config struct{ OutConfig, EmitMetaFile string }
	text, err := os.ReadFile(command[slices.Index(command, "-pkgcfg")+1])
	if err == nil {
		err = json.Unmarshal(text, &config)
	}
	if err != nil {
		return nil, err
	}
	table := map[string][]byte{}
	for _, name := range []string{counters, config.OutConfig, config.EmitMetaFile} {
		if name == "" {
			continue
		}
		if table[name], err = os.ReadFile(name); err != nil {
			return nil, err
		}
	}
	return table, nil
}

func appendAll(texts map[string][]byte) error {
	for name, more := range texts {
		text, err := os.ReadFile(name)
		if err == nil {
			err = os.WriteFile(name, append(text, more...), 0o666)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
