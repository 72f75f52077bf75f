package main

import (
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/tools/go/packages"
)

func generate() {
	fmt.Println("| Generating, seconds | `dbgheapgen ./...` | typed `packages.Load` | Ratio | Target |\n|---|--:|--:|--:|--:|")
	for _, size := range []int{20, 200} {
		dir, lines := makeModule(size)
		generate, clean := func() { run(dir, dbgheapgen, "./...") }, func() { run(dir, dbgheapgen, "clean", "./...") }
		load := func() {
			pkgs, err := packages.Load(&packages.Config{Mode: packages.LoadSyntax, Dir: dir, Tests: true}, "./...")
			if err != nil || packages.PrintErrors(pkgs) > 0 {
				log.Fatal("load: ", err)
			}
		}
		generate() // to warm the build cache
		clean()
		s := samples{}
		for range rounds {
			s.time("load", load)
			s.time("generate", generate)
			clean()
		}
		fmt.Printf("| %d packages, %d lines | %.2f | %.2f | %.2fx | 1.5x |\n", size, lines, s.median("generate"), s.median("load"), s.median("generate")/s.median("load"))
	}
	fmt.Println()
}

// makeModule writes a chain of packages, each of ten files. Two of the ten allocate.
func makeModule(size int) (dir string, lines int) {
	dir = filepath.Join(temp, fmt.Sprint("module", size))
	write := func(name, text string) {
		lines += strings.Count(text, "\n")
		if err := os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o777); err != nil {
			log.Fatal(err)
		}
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o666); err != nil {
			log.Fatal(err)
		}
	}
	root, _ := filepath.Abs("..")
	const ours = "github.com/dbgheap/dbgheap"
	write("go.mod", fmt.Sprintf("module large\n\ngo 1.26.0\n\nrequire %s v0.0.0\n\nreplace %[1]s => %q\n", ours, root))
	for p := range size {
		for f := range 10 {
			text := fmt.Sprintf("package p%d\n\nimport \"fmt\"\n", p)
			switch f {
			case 0:
				text += "import \"" + ours + "/runtime/dbgheap\"\n\n//dbgheap:helper\nfunc Get(n int) []byte { return dbgheap.Malloc(n) }\n"
			case 1:
				get := "Get"
				if p > 0 {
					text, get = text+fmt.Sprintf("import \"large/p%d\"\n", p/2), fmt.Sprintf("p%d.Get", p/2)
				}
				text += "\nfunc Use() [][]byte {\n\treturn [][]byte{\n" + strings.Repeat("\t\t"+get+"(1),\n", 10) + "\t}\n}\n"
			}
			for i := range 25 {
				text += fmt.Sprintf("\nfunc F%d_%d(words []string) (s string) {\n\tfor i, w := range words {\n\t\tif len(w) > i {\n"+
					"\t\t\ts += fmt.Sprint(i, w)\n\t\t}\n\t}\n\treturn s\n}\n", f, i)
			}
			write(fmt.Sprintf("p%d/f%d.go", p, f), text)
		}
	}
	return dir, lines
}
