//go:build race && !dbgheap_selfcheck && (amd64 || arm64)

package unrace

import (
	"bytes"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"
)

// TestHelper has two goroutines write one variable under a lock, one after the other.
func TestHelper(t *testing.T) {
	hide := os.Getenv("HIDE")
	if hide == "" {
		t.Skip("it is run by the test below")
	}
	var mu sync.Mutex
	var wg sync.WaitGroup
	shared := 0
	hidden := func(part string, f func()) {
		if strings.Contains(hide, part) {
			defer Hide().Restore()
		}
		f()
	}
	for i := range 2 {
		wg.Go(func() {
			time.Sleep(time.Duration(i) * 20 * time.Millisecond)
			hidden("lock", mu.Lock)
			hidden("write", func() { shared++ })
			hidden("lock", mu.Unlock)
		})
	}
	wg.Wait()
}

func TestHiddenLocksOrderNothing(t *testing.T) {
	if !Works() {
		t.Fatal("the detector's state was not recognised")
	}
	for hide, races := range map[string]bool{"nothing": false, "lock": true, "lock and write": false} {
		cmd := exec.Command(os.Args[0], "-test.run=TestHelper")
		cmd.Env = append(os.Environ(), "HIDE="+hide, "GORACE=atexit_sleep_ms=0")
		if out, _ := cmd.CombinedOutput(); bytes.Contains(out, []byte("DATA RACE")) != races {
			t.Errorf("with %s hidden:\n%s", hide, out)
		}
	}
}
