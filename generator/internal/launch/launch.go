// Package launch runs the go command and the user's program, and makes sense of
// what their processes leave behind.
package launch

import (
	"errors"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"github.com/dbgheap/dbgheap/generator/internal/overlay"
)

// Run runs a command on this process's streams, and returns its exit status.
func Run(env []string, name string, args ...string) (int, error) {
	cmd := exec.Command(name, args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.Env = os.Stdin, os.Stdout, os.Stderr, append(os.Environ(), env...)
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

// Tool is the -toolexec of a build with coverage. The go command gives the cover
// tool the files on disk, even when there is an overlay (go.dev/issue/73802), so
// this gives it their replacements. The arguments are the overlay and the command.
func Tool(args []string) (int, error) {
	if len(args) < 2 {
		return 0, errors.New("toolexec is for dbgheapgen's own use")
	}
	command := args[1:]
	for i, arg := range command {
		if arg != "-pkgcfg" {
			continue // only cover has that flag
		}
		o, err := overlay.Read(args[0])
		if err != nil {
			return 0, err
		}
		for j := i; j < len(command); j++ {
			if replacement := o.Replace[command[j]]; replacement != "" {
				command[j] = replacement
			}
		}
	}
	return Run(nil, command[0], command[1:]...)
}
