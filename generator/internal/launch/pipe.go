package launch

import (
	"io"
	"os"
	"time"
)

// A process that the command left running may keep its pipe open for ever. So once
// the command has ended, copying stops at a pause, or after more than a pipe can hold.
const (
	longestPause = 500 * time.Millisecond
	pipeCapacity = 1 << 20
)

// A pipe copies a command's output to a writer. Unlike exec.Cmd.WaitDelay, it loses
// nothing when the writer is slow, as a pager is.
type pipe struct {
	in          *os.File
	ended, done chan struct{}
}

func newPipe(w io.Writer) (*pipe, error) {
	out, in, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	p := &pipe{in: in, ended: make(chan struct{}), done: make(chan struct{})}
	chunks := make(chan []byte)
	go p.read(out, chunks)
	go p.write(w, chunks)
	return p, nil
}

func (p *pipe) read(out *os.File, chunks chan<- []byte) {
	defer close(chunks)
	defer func() { _ = out.Close() }()
	for buf := make([]byte, 64<<10); ; {
		n, err := out.Read(buf)
		if err != nil {
			return
		}
		select {
		case chunks <- append([]byte(nil), buf[:n]...):
		case <-p.done:
			return
		}
	}
}

func (p *pipe) write(w io.Writer, chunks <-chan []byte) {
	defer close(p.done)
	ended := p.ended // nil once it has
	for left := pipeCapacity; left >= 0; {
		var pause <-chan time.Time
		if ended == nil {
			pause = time.After(longestPause)
		}
		select {
		case chunk, open := <-chunks:
			if !open {
				return
			}
			_, _ = w.Write(chunk) // the go command, too, goes on when it cannot print
			if ended == nil {
				left -= len(chunk)
			}
		case <-ended:
			ended = nil
		case <-pause:
			return
		}
	}
}

// drain returns when the output of a command that has ended is all written.
func (p *pipe) drain() {
	_ = p.in.Close()
	close(p.ended)
	<-p.done
}
