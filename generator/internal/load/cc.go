package load

import (
	"bytes"
	"errors"
	"fmt"
	"go/ast"
	"go/build"
	"io"
	"io/fs"
	"iter"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/dbgheap/dbgheap/generator/internal/goargs"
)

// Preamble returns the C in the comments above the file's imports of "C".
func (f *File) Preamble() string {
	var text strings.Builder
	for _, d := range f.Syntax.Decls {
		decl, ok := d.(*ast.GenDecl)
		if !ok {
			continue
		}
		for _, spec := range decl.Specs {
			imported, ok := spec.(*ast.ImportSpec)
			if !ok || imported.Path.Value != `"C"` {
				continue
			}
			doc := imported.Doc
			if doc == nil && len(decl.Specs) == 1 {
				doc = decl.Doc
			}
			text.WriteString(commentText(doc))
		}
	}
	return cgoLine.ReplaceAllString(text.String(), "")
}

var cgoLine = regexp.MustCompile(`(?m)^[ \t]*#cgo[ \t].*$`)

// commentText keeps the lines that CommentGroup.Text would drop as Go directives.
func commentText(doc *ast.CommentGroup) (text string) {
	if doc == nil {
		return ""
	}
	for _, c := range doc.List {
		if line, ok := strings.CutPrefix(c.Text, "//"); ok {
			text += line + "\n"
		} else {
			text += c.Text[len("/*"):len(c.Text)-len("*/")] + "\n"
		}
	}
	return text
}

// ExportedPreambles returns the preambles that cgo copies into _cgo_export.h: those
// of the files that export a function.
func (pkg *Package) ExportedPreambles() (text string) {
	for _, f := range pkg.builtWithCgo() {
		if bytes.Contains(f.Src, []byte("\n//export ")) {
			text += f.Preamble()
		}
	}
	return text
}

// CSources yields the name and the C of each file that cgo compiles for pkg.
func (pkg *Package) CSources() iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		for _, f := range pkg.builtWithCgo() {
			if !yield(f.Path, []byte(f.Preamble())) {
				return
			}
		}
		if !pkg.HasCgo() {
			return
		}
		for _, name := range pkg.inner.OtherFiles {
			if text, err := os.ReadFile(name); err == nil && !yield(name, text) {
				return
			}
		}
	}
}

func (pkg *Package) builtWithCgo() []*File {
	return slices.DeleteFunc(slices.Clone(pkg.Files), func(f *File) bool { return f.Excluded || !f.Imports("C") })
}

// A CCompiler answers questions about C as cgo compiles it for one parsed package.
// It is safe for concurrent use.
type CCompiler struct {
	pkg     *Package
	command func() ([]string, error)
}

// CCompiler returns the C compiler with the flags that pkg has under the build tags.
func (p *Program) CCompiler(pkg *Package, tags []string) *CCompiler {
	return &CCompiler{pkg, sync.OnceValues(func() ([]string, error) { return cCommand(pkg, p.env, tags) })}
}

// probeCalls has a call of each function that Redefined asks about. A call shows
// macros with and without parameters, and lets "#define free free" pass.
var probeCalls = []string{"malloc(a)", "calloc(a,b)", "realloc(a,b)", "free(a)"}

// Redefined returns those of malloc, calloc, realloc and free that are macros for
// something else at the end of source.
func (cc *CCompiler) Redefined(source string) (names []string, err error) {
	const marker = "\ndbgheap_probe "
	output, err := cc.run(source+marker+strings.Join(probeCalls, marker)+"\n", "-E", "-P")
	if err != nil {
		return nil, err
	}
	expansions := strings.Split(output, strings.TrimSpace(marker))[1:]
	if len(expansions) != len(probeCalls) {
		return nil, errors.New("the preprocessor's output is cut short")
	}
	for i, call := range probeCalls {
		if strings.Join(strings.Fields(expansions[i]), "") != call {
			name, _, _ := strings.Cut(call, "(")
			names = append(names, name)
		}
	}
	return names, nil
}

// cgoProlog declares what cgo gives every preamble.
const cgoProlog = `#include <stddef.h>
#include <stdlib.h>
typedef struct { const char *p; ptrdiff_t n; } _GoString_;
size_t _GoStringLen(_GoString_);
const char *_GoStringPtr(_GoString_);
`

// Declares reports whether a preamble of the package, or a header that it
// includes, has a function, variable or macro of that name.
func (cc *CCompiler) Declares(name string) bool {
	probe := fmt.Sprintf("\n#ifndef %s\nvoid dbgheap_probe(void) { (void)&%[1]s; }\n#endif\n", name)
	tried := map[string]bool{}
	for _, f := range cc.pkg.builtWithCgo() {
		if preamble := f.Preamble(); !tried[preamble] {
			tried[preamble] = true
			if _, err := cc.run(cgoProlog+preamble+probe, "-fsyntax-only"); err == nil {
				return true
			}
		}
	}
	return false
}

func (cc *CCompiler) run(source string, mode ...string) (string, error) {
	command, err := cc.command()
	if err != nil {
		return "", err
	}
	return output(cc.pkg.Dir, source, slices.Concat([]string{command[0], "-xc"}, command[1:], mode, []string{"-w", "-"}))
}

// output runs a command, and makes an error of the first line of its complaint.
func output(dir, input string, command []string) (string, error) {
	var stderr strings.Builder
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Dir, cmd.Stdin, cmd.Stderr = dir, strings.NewReader(input), &stderr
	text, err := cmd.Output()
	if err != nil {
		complaint, _, _ := strings.Cut(stderr.String(), "\n")
		return "", fmt.Errorf("%s: %w: %s", filepath.Base(command[0]), err, complaint)
	}
	return string(text), nil
}

// cCommand returns the compiler and the flags that bear on the preprocessor.
func cCommand(pkg *Package, env goargs.Env, tags []string) ([]string, error) {
	directives, err := readCgoDirectives(pkg, env, tags)
	if err != nil {
		return nil, err
	}
	flags := slices.Concat(goargs.Split(env.CPPFlags), directives.CgoCPPFLAGS, goargs.Split(env.CFlags), directives.CgoCFLAGS)
	libraries := slices.DeleteFunc(directives.CgoPkgConfig, func(word string) bool { return strings.HasPrefix(word, "-") })
	if len(libraries) > 0 {
		text, err := output(pkg.Dir, "", slices.Concat(goargs.Split(env.PkgConfig), []string{"--cflags", "--"}, libraries))
		if err != nil {
			return nil, err
		}
		flags = append(flags, goargs.Split(text)...)
	}
	return slices.Concat(goargs.Split(env.CC), []string{"-I", pkg.Dir}, preprocessorFlags(flags)), nil
}

// readCgoDirectives has go/build read the #cgo lines of the files that are built.
func readCgoDirectives(pkg *Package, env goargs.Env, tags []string) (*build.Package, error) {
	sources := map[string][]byte{}
	var infos []fs.FileInfo
	for _, f := range pkg.builtWithCgo() {
		if info, err := os.Stat(f.Path); err == nil {
			sources[f.Name()], infos = f.Src, append(infos, info)
		}
	}
	context := build.Default
	context.GOOS, context.GOARCH, context.BuildTags = env.GOOS, env.GOARCH, tags
	context.CgoEnabled, context.UseAllFiles = true, true
	context.ReadDir = func(string) ([]fs.FileInfo, error) { return infos, nil }
	context.OpenFile = func(name string) (io.ReadCloser, error) {
		return io.NopCloser(bytes.NewReader(sources[filepath.Base(name)])), nil
	}
	return context.ImportDir(pkg.Dir, 0)
}

var (
	flagWithOperand = regexp.MustCompile(`^(-[DUIFx]|-(include|imacros|isystem|iquote|idirafter|isysroot|arch|target)|--sysroot)$`)
	flagAlone       = regexp.MustCompile(`^(-[DUIFOm]|-(include|isystem|iquote|idirafter|std=|pthread|fopenmp|fblocks|fms-extensions)|--sysroot=|--target=)`)
)

// preprocessorFlags keeps the flags that choose headers or define macros.
func preprocessorFlags(flags []string) (kept []string) {
	for i := 0; i < len(flags); i++ {
		if flagWithOperand.MatchString(flags[i]) && i+1 < len(flags) {
			kept = append(kept, flags[i], flags[i+1])
			i++
		} else if flagAlone.MatchString(flags[i]) {
			kept = append(kept, flags[i])
		}
	}
	return kept
}
