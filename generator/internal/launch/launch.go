// Package launch runs the go command and the user's program, and makes sense of
// what their processes leave behind.
package launch

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"syscall"
)

// A Command is a process to run. It uses this process's streams, but for those
// that it is given a writer for.
type Command struct {
	Args           []string // with the program's name
	Env            []string // besides this process's
	Stdout, Stderr io.Writer
}

// Run runs the command, and returns its exit status.
func (c Command) Run() (int, error) {
	cmd := exec.Command(c.Args[0], c.Args[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.Env = os.Stdin, os.Stdout, os.Stderr, append(os.Environ(), c.Env...)
	if c.Stdout != nil {
		p, err := newPipe(c.Stdout)
		if err != nil {
			return 0, err
		}
		defer p.drain()
		cmd.Stdout = p.in
	}
	if c.Stderr != nil && c.Stderr == c.Stdout {
		cmd.Stderr = cmd.Stdout // one pipe keeps the two in order
	} else if c.Stderr != nil {
		p, err := newPipe(c.Stderr)
		if err != nil {
			return 0, err
		}
		defer p.drain()
		cmd.Stderr = p.in
	}
	return wait(cmd)
}

// wait runs cmd, and passes on to it the signals that this process gets.
func wait(cmd *exec.Cmd) (int, error) {
	signals := make(chan os.Signal, 8)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT)
	defer close(signals)
	defer signal.Stop(signals)
	if err := cmd.Start(); err != nil {
		return 0, err
	}
	go func() {
		for s := range signals {
			// The terminal sends its keys' signals to the child too, and once is enough.
			if fromKeyboard := s == os.Interrupt || s == syscall.SIGQUIT; !fromKeyboard || !inForeground() {
				_ = cmd.Process.Signal(s) // it may have ended
			}
		}
	}()
	err := cmd.Wait()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		if status, ok := exit.Sys().(syscall.WaitStatus); ok && status.Signaled() {
			return 128 + int(status.Signal()), nil
		}
		return exit.ExitCode(), nil
	}
	return 0, err
}
