//go:build !unix

package launch

// inForeground is true because a console gives Ctrl-C to all its processes.
func inForeground() bool { return true }
