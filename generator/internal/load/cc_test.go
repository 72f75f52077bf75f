package load

import (
	"go/parser"
	"go/token"
	"slices"
	"strings"
	"testing"
)

func TestPreamble(t *testing.T) {
	const src = `package p

// not this
import (
	"os"

	// #cgo CFLAGS: -DX
	//static:
	/* #define A 1 */
	"C"
)

// #define B 2
import "C"
`
	syntax, err := parser.ParseFile(token.NewFileSet(), "", src, parser.ParseComments)
	if err != nil {
		t.Fatal(err)
	}
	got := strings.Join(strings.Fields((&File{Syntax: syntax}).Preamble()), " ")
	if want := "static: #define A 1 #define B 2"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestPreprocessorFlags(t *testing.T) {
	got := preprocessorFlags(strings.Fields("-g -O2 -I inc -Werror -DA=1 -fplugin=x.so -include a.h -o out -std=c11"))
	if want := strings.Fields("-O2 -I inc -DA=1 -include a.h -std=c11"); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
