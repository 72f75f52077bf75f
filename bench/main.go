// Bench prints the tables of docs/performance.md. Its arguments choose among
// micro, native, crowd, scale, generate and suite; with none it does them all.
package main

import (
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"
)

var temp, dbgheapgen string

func main() {
	log.SetFlags(0)
	var err error
	if temp, err = os.MkdirTemp("", "dbgheap-bench"); err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(temp) }()
	dbgheapgen = filepath.Join(temp, "dbgheapgen")
	run("..", "go", "build", "-o", dbgheapgen, "./cmd/dbgheapgen")

	for _, part := range []struct {
		name  string
		print func()
	}{{"micro", micro}, {"native", native}, {"crowd", crowd}, {"scale", scale}, {"generate", generate}, {"suite", suite}} {
		if len(os.Args) == 1 || slices.Contains(os.Args, part.name) {
			part.print()
		}
	}
}

func run(dir, name string, args ...string) string {
	cmd := exec.Command(name, args...)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		log.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

// A figure is the median of this many rounds, or for C's work the fastest. In each round all that is to be
// compared runs once, so that drift hits all alike.
const (
	rounds      = 5
	microRounds = 11
)

type samples map[string][]float64

func (s samples) add(name string, value float64) { s[name] = append(s[name], value) }

func (s samples) time(name string, f func()) {
	start := time.Now()
	f()
	s.add(name, time.Since(start).Seconds())
}

// fastest suits rounds that are long enough for a busy neighbour to slow half of them.
func (s samples) fastest(name string) float64 { return slices.Min(s[name]) }

func (s samples) median(name string) float64 {
	return slices.Sorted(slices.Values(s[name]))[len(s[name])/2]
}
