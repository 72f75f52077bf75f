package main

import (
	"fmt"
	"log"
	"os/exec"
	"strings"
)

// suite times go-sqlite3's tests. It needs the SQLite headers.
func suite() {
	args := []string{"test", "-count=1", "-tags=libsqlite3", "github.com/mattn/go-sqlite3"}
	plain := func() { run(".", "go", args...) }
	debug := func() {
		// The tests pass, and then the gate fails for what they leave open.
		if out, _ := exec.Command(dbgheapgen, args...).CombinedOutput(); !strings.Contains(string(out), "dbgheap: leak") {
			log.Fatalf("%s", out)
		}
	}
	plain()
	debug()
	s := samples{}
	for range rounds {
		s.time("plain", plain)
		s.time("debug", debug)
	}
	fmt.Println("| Whole command, seconds | `dbgheapgen test` | `go test` | Ratio | Target |\n|---|--:|--:|--:|--:|")
	fmt.Printf("| go-sqlite3's suite | %.2f | %.2f | %.2fx | 1.15x |\n", s.median("debug"), s.median("plain"), s.median("debug")/s.median("plain"))
}
