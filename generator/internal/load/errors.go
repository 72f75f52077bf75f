package load

import (
	"errors"
	"go/token"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/tools/go/packages"

	"github.com/dbgheap/dbgheap/generator/internal/diag"
)

// ErrNoModule says that there is no go.mod.
var ErrNoModule = errors.New("no go.mod here or above; run \"go mod init example.com/name\" and \"go mod tidy\" first")

func goCommandError(err error) error {
	text := err.Error()
	if _, stderr, ok := strings.Cut(text, "stderr: "); ok {
		text = stderr
	}
	return errors.New(strings.TrimSpace(text))
}

var positioned = regexp.MustCompile(`^(\S.*?):(\d+)(?::(\d+))?: (.*)$`)

const compileCure = "; the package has to compile before it can be rewritten"

// addErrors turns what the go command and the compiler printed into messages.
func addErrors(errs *diag.List, listed *packages.Package, dir string) {
	for _, e := range listed.Errors {
		text := strings.TrimSpace(e.Msg)
		if e.Pos != "" {
			text = e.Pos + ": " + text
		} else if strings.Contains(text, "build constraints exclude all Go files") {
			continue // its files are rewritten all the same
		}
		before := len(*errs)
		for _, line := range strings.Split(strings.ReplaceAll(text, "\n\t", " "), "\n") {
			if m := positioned.FindStringSubmatch(line); m != nil {
				pos := token.Position{Filename: m[1]}
				if !filepath.IsAbs(pos.Filename) {
					pos.Filename, _ = filepath.Abs(filepath.Join(dir, m[1]))
				}
				pos.Line, _ = strconv.Atoi(m[2])
				pos.Column, _ = strconv.Atoi(m[3])
				errs.Add(pos, "%s%s", m[4], compileCure)
			}
		}
		if len(*errs) == before {
			errs.Add(token.Position{}, "%s", text)
		}
	}
}
