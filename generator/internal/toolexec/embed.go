package toolexec

import (
	"path/filepath"
	"slices"
)

// An embedConfig is the file that the compiler's -embedcfg flag names.
type embedConfig struct {
	Patterns map[string][]string // the names that each pattern matches
	Files    map[string]string   // where to read each name
}

// embedOriginals edits that file, so that the compiler embeds what it would without
// dbgheapgen: the originals, and none of the files that were added.
func (c Config) embedOriginals(name string) error {
	var embed embedConfig
	if err := readJSON(name, &embed); err != nil {
		return err
	}
	for file, source := range embed.Files {
		switch original, isOurs := c.Originals[filepath.Clean(source)]; {
		case original != "":
			embed.Files[file] = original
		case isOurs:
			delete(embed.Files, file)
		}
	}
	for pattern, files := range embed.Patterns {
		embed.Patterns[pattern] = slices.DeleteFunc(files, func(file string) bool { return embed.Files[file] == "" })
	}
	return writeJSON(name, embed)
}
