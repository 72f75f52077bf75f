package main

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
)

var benchLine = regexp.MustCompile(`(?m)^Benchmark(\w+/\w+)\S*\s+\d+\s+([\d.]+) ns/op`)

func micro() {
	binary := func(build string) string { return filepath.Join(temp, build) }
	run(".", "go", "test", "-c", "-o", binary("plain"), "./micro")
	run(".", "go", "test", "-c", "-asan", "-o", binary("asan"), "./micro")
	// With the flags of twins: only what the directives ask for.
	run(".", dbgheapgen, "test", "-infer=false", "-c", "-o", binary("debug"), "./micro")

	s := samples{}
	measure := func(build, pattern string) {
		out := run(".", binary(build), "-test.run=^$", "-test.bench="+pattern, "-test.benchtime=100ms")
		for _, m := range benchLine.FindAllStringSubmatch(out, -1) {
			ns, _ := strconv.ParseFloat(m[2], 64)
			s.add(build+" "+m[1], ns)
		}
	}
	// A shared machine changes speed within seconds, so a row's builds run back to back.
	for range microRounds {
		for _, work := range []string{"64B|pool|tracked", "CString", "helpers", "1KiB", "two", "random", "64KiB"} {
			measure("debug", "C$/^("+work+")$")
			measure("plain", "(C$|Malloc|Checked|Floor)/^("+work+")$")
			measure("asan", "C$/^("+work+")$")
		}
	}
	for range rounds {
		measure("debug", "Check$")
	}

	fmt.Println("| Work, ns for each pair | debug | release | bare cgo | `-asan` | arrow Checked | floor | Ratio | Target |")
	fmt.Println("|---|--:|--:|--:|--:|--:|--:|---|---|")
	for _, row := range []struct {
		label, work, subject, base string
		target                     float64
	}{
		{"`C.malloc` + `C.free`, 64 B", "64B", "debug C/64B", "plain C/64B", 0.7},
		{"`C.CString` + `C.free`, 64 B", "CString", "debug C/CString", "plain C/CString", 1},
		{"64 B through two helpers", "helpers", "debug C/helpers", "plain C/helpers", 1},
		{"1 KiB", "1KiB", "debug C/1KiB", "plain C/1KiB", 1.1},
		{"64 B on two goroutines", "two", "debug C/two", "plain C/two", 1},
		{"100,000 live blocks, replaced at random", "random", "debug C/random", "plain C/random", 1},
		{"64 KiB", "64KiB", "debug C/64KiB", "plain Floor/64KiB", 2.5},
		{"Release `Malloc` + `Free`, 64 B", "64B", "plain Malloc/64B", "plain C/64B", 0.5},
		{"Checked `sync.Pool`, 64 B", "pool", "debug C/pool", "plain Checked/64B", 0.25},
		{"Tracked allocator over `make`, 64 B", "tracked", "debug C/tracked", "plain Checked/64B", 0.25},
	} {
		fmt.Printf("| %s |", row.label)
		for _, column := range []string{"debug C/", "plain Malloc/", "plain C/", "asan C/", "plain Checked/", "plain Floor/"} {
			name := column + row.work
			if strings.Contains(row.base, "Checked") && !strings.HasPrefix(column, "debug") { // neither uses cgo
				name = map[string]string{"plain Malloc/": "plain C/" + row.work, "plain Checked/": row.base}[column]
			}
			if s[name] == nil {
				fmt.Print(" |")
			} else {
				fmt.Printf(" %.0f |", s.median(name))
			}
		}
		base := map[string]string{"C": "cgo", "Floor": "floor", "Checked": "Checked"}[strings.Split(strings.Fields(row.base)[1], "/")[0]]
		fmt.Printf(" %.2fx %s | %gx |\n", s.median(row.subject)/s.median(row.base), base, row.target)
	}
	fmt.Printf("\n`leakgate.Check` on a test that leaks nothing: %.1f µs alone, %.1f µs beside a million other blocks.\n\n",
		s.median("debug Check/alone")/1000, s.median("debug Check/crowded")/1000)
}

func crowd() {
	program := filepath.Join(temp, "crowd")
	run(".", dbgheapgen, "build", "-infer=false", "-o", program, "./crowd")
	fmt.Println("| Goroutines, 64 B | Processor ns for each pair | Peak MiB |\n|---|--:|--:|")
	for _, row := range [][3]string{
		{"each", "2", "2, each freeing its own"}, {"each", "64", "64, each freeing its own"}, {"handed", "2", "One allocates, another frees"},
	} {
		s := samples{}
		for range rounds {
			figures := numbers(run(".", program, row[0], row[1]))
			s.add("ns", figures[0])
			s.add("KiB", figures[1])
		}
		fmt.Printf("| %s | %.0f | %.1f |\n", row[2], s.median("ns"), s.median("KiB")/1024)
	}
	fmt.Println()
}

func scale() {
	probe := filepath.Join(temp, "probe")
	run(".", dbgheapgen, "build", "-infer=false", "-o", probe, "./probe")
	s, counts := samples{}, []string{"1000000", "10000000"}
	for range rounds {
		for _, n := range counts {
			for line := range strings.Lines(run(".", probe, n)) {
				name, figure, _ := strings.Cut(strings.TrimSpace(line), " ")
				value, _ := strconv.ParseFloat(figure, 64)
				s.add(name+n, value)
			}
		}
	}
	fmt.Println("| Live blocks of 64 B | one million | ten million |\n|---|--:|--:|")
	for _, row := range [][2]string{
		{"extra", "Extra resident bytes for each block"}, {"scan", "Bytes that the collector scans for each block"},
		{"alloc", "`Malloc`, ns, with its page faults"}, {"free", "`Free`, ns"},
		{"check", "`CheckMemory`, ns for each block"}, {"report", "Grouping by site for a report, ns for each block"},
		{"left", "MiB still resident after the frees"},
	} {
		fmt.Printf("| %s | %.1f | %.1f |\n", row[1], s.median(row[0]+counts[0]), s.median(row[0]+counts[1]))
	}
	fmt.Println()
}
