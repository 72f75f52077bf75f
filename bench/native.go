package main

import (
	"fmt"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// native times what C allocates. It needs the headers of libxml2 and SQLite, and gcc's sanitizers.
func native() {
	plain, asan, debug := filepath.Join(temp, "native"), filepath.Join(temp, "native-asan"), filepath.Join(temp, "native-debug")
	run(".", "go", "build", "-o", plain, "./native")
	run(".", "go", "build", "-asan", "-o", asan, "./native")
	run(".", dbgheapgen, "build", "-infer=false", "-o", debug, "./native")
	lsan := strings.TrimSpace(run(".", "gcc", "-print-file-name=liblsan.so"))
	builds := []struct{ name, setting, program string }{
		{"plain", "DBGHEAP=", plain}, {"dbgheap", "DBGHEAP=leakcheck=0", debug}, {"LeakSanitizer", "LD_PRELOAD=" + lsan, plain},
		{"`-asan`", "DBGHEAP=", asan}, {"`sample=512KiB`", "DBGHEAP=sample=512KiB", debug},
	}

	fmt.Println("| C allocates; ratio to plain | plain, ns | dbgheap | LeakSanitizer | `-asan` | `sample=512KiB` |\n|---|--:|--:|--:|--:|--:|")
	for _, row := range [][2]string{
		{"pair", "`malloc(64)` and `free` in a C loop"}, {"two", "The same on two threads"},
		{"xml", "libxml2 parses a 100 KB document"}, {"sqlite", "SQLite, 40,000 inserts and queries"},
	} {
		s := samples{}
		for range rounds {
			for _, b := range builds {
				s.add(b.name, numbers(run(".", "env", b.setting, "LSAN_OPTIONS=detect_leaks=0", b.program, row[0]))[0])
			}
		}
		fmt.Printf("| %s | %.1f |", row[1], s.fastest("plain"))
		for _, b := range builds[1:] {
			fmt.Printf(" %.2f |", s.fastest(b.name)/s.fastest("plain"))
		}
		fmt.Println()
	}

	fmt.Println("\n| Live blocks, as many of C's as of Go's | Checks at exit, s | A profile, s | Its longest pause, ms |\n|---|--:|--:|--:|")
	for _, n := range []int{1_000_000, 10_000_000} {
		figures := numbers(run(".", debug, strconv.Itoa(n)))
		fmt.Printf("| %d | %.2f | %.2f | %.1f |\n", n, (float64(time.Now().UnixNano())-figures[2])/1e9, figures[0]/1e9, figures[1]/1e6)
	}
	fmt.Println()
}

// numbers returns those on the first line of a program's output.
func numbers(out string) (list []float64) {
	line, _, _ := strings.Cut(out, "\n")
	for field := range strings.FieldsSeq(line) {
		n, _ := strconv.ParseFloat(field, 64)
		list = append(list, n)
	}
	return list
}
