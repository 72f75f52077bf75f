package generator

import (
	"fmt"
	"os"
	"sync/atomic"
	"time"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

// A progress shows, on a terminal, what a slow step is doing.
type progress struct {
	step       atomic.Value // string
	quit, done chan struct{}
}

func startProgress() *progress {
	p := &progress{quit: make(chan struct{}), done: make(chan struct{})}
	p.set("starting")
	go p.run()
	return p
}

func (p *progress) set(step string) { p.step.Store(step) }

func (p *progress) stop() {
	close(p.quit)
	<-p.done
}

func (p *progress) run() {
	defer close(p.done)
	if terminal, _ := finding.Terminal(os.Stderr); !terminal {
		return
	}
	start, width := time.Now(), 0
	for tick := time.Tick(time.Second); ; {
		select {
		case <-tick:
			line := fmt.Sprintf("dbgheapgen: %s (%s)", p.step.Load(), time.Since(start).Round(time.Second))
			width = max(width, len(line))
			fmt.Fprintf(os.Stderr, "\r%-*s", width, line)
		case <-p.quit:
			if width > 0 {
				fmt.Fprintf(os.Stderr, "\r%*s\r", width, "")
			}
			return
		}
	}
}
