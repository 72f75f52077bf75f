package main

import (
	"bytes"
	"cmp"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

// TestManual runs the scripts in testdata/manual, which follow the manual's pages as a reader would.
func TestManual(t *testing.T) {
	if exec.Command("pkg-config", "--exists", "libxml-2.0").Run() != nil {
		t.Skip("the examples need pkg-config and libxml2's headers")
	}
	params := scriptParams(t)
	params.Dir = filepath.Join(params.Dir, "manual")
	params.Cmds["follow"] = follow
	testscript.Run(t, params)
}

// pagePort is the port that the pages show. The test takes a free one in its place.
const pagePort = "6060"

var (
	fencedBlock = regexp.MustCompile("(?ms)^```(console|diff)\n(.*?)^```$")
	prompt      = regexp.MustCompile(`(?m)^\$ `)
	statusNote  = regexp.MustCompile(`# exits with (\d+)$`)
	// varying matches times, the numbers of native blocks, and the figures of a sampled profile.
	varying = regexp.MustCompile(`\b[\d.]+s\b|\(cached\)|\bc\d+\b|\d+ native blocks, \d+ held|[\d.]+([kM]B|%)`)
)

// follow runs a page's console blocks and applies its diff blocks, in a fresh copy of the examples.
func follow(ts *testscript.TestScript, _ bool, args []string) {
	root := ts.Getenv("ROOT")
	ts.Check(os.RemoveAll(ts.MkAbs("examples")))
	ts.Check(os.CopyFS(ts.MkAbs("examples"), os.DirFS(filepath.Join(root, "examples"))))
	page := strings.ReplaceAll(ts.ReadFile(filepath.Join(root, args[0])), pagePort, freePort(ts))
	blocks := fencedBlock.FindAllStringSubmatch(page, -1)
	if len(blocks) == 0 {
		ts.Fatalf("%s has no console block", args[0])
	}
	r := reader{ts: ts, dir: ts.MkAbs(".")}
	for _, block := range blocks {
		if block[1] == "diff" {
			r.edit(block[2])
			continue
		}
		for _, step := range prompt.Split(block[2], -1)[1:] {
			command, shown, _ := strings.Cut(step, "\n")
			r.enter(command, shown)
		}
	}
}

func freePort(ts *testscript.TestScript) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	ts.Check(err)
	_, port, err := net.SplitHostPort(listener.Addr().String())
	ts.Check(cmp.Or(err, listener.Close()))
	return port
}

// A reader is someone at a shell, in the folder dir.
type reader struct {
	ts  *testscript.TestScript
	dir string
}

// enter runs a command, and compares its output and status with what the page shows.
func (r *reader) enter(command, shown string) {
	r.ts.Logf("$ %s", command)
	if dir, ok := strings.CutPrefix(command, "cd "); ok {
		r.dir = filepath.Join(r.dir, dir)
		return
	}
	if server, ok := strings.CutSuffix(command, " &"); ok {
		r.start(server)
		return
	}
	status := "0"
	if note := statusNote.FindStringSubmatch(command); note != nil {
		status = note[1]
	}
	// The output is in the order that a terminal would show it.
	err := r.ts.Exec("sh", "-c", `exec 2>&1; cd "$0" && `+command, r.dir)
	output := r.ts.ReadFile("stdout")
	if have := strconv.Itoa(exitStatus(err)); have != status {
		r.ts.Fatalf("exit status %s, but the page has %s", have, status)
	}
	if !shows(shown, output) {
		r.ts.Fatalf("the page shows instead:\n%s", shown)
	}
}

// start runs a server until the script ends.
func (r *reader) start(command string) {
	var output bytes.Buffer
	server := exec.Command("sh", "-c", "exec env "+command)
	server.Dir, server.Stdout, server.Stderr = r.dir, &output, &output
	r.ts.Check(server.Start())
	r.ts.Defer(func() {
		_ = server.Process.Kill() // it may have ended, which the page's next command has then shown
		r.ts.Logf("the server ended with %v\n%s", server.Wait(), &output)
	})
}

// edit applies a diff of one hunk, whose first line is "--- FILE".
func (r *reader) edit(diff string) {
	header, hunk, _ := strings.Cut(diff, "\n")
	var before, after string
	for line := range strings.Lines(hunk) {
		if line[0] != '+' {
			before += line[1:]
		}
		if line[0] != '-' {
			after += line[1:]
		}
	}
	replace(r.ts, false, []string{filepath.Join(r.dir, strings.TrimPrefix(header, "--- ")), before, after})
}

func exitStatus(err error) int {
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return exit.ExitCode()
	} else if err != nil {
		return -1
	}
	return 0
}

// shows reports whether output is what a page shows, but for spacing and what varies.
// On the page, a line of three dots stands for any number of lines.
func shows(page, output string) bool {
	pattern := strings.ReplaceAll(regexp.QuoteMeta(steady(page)), `\.\.\.`+"\n", `(?:.*\n)*`)
	return regexp.MustCompile("^" + pattern + "$").MatchString(steady(output))
}

func steady(text string) (lines string) {
	for line := range strings.Lines(varying.ReplaceAllString(text, "N")) {
		lines += strings.Join(strings.Fields(line), " ") + "\n"
	}
	return lines
}

func TestShows(t *testing.T) {
	const output = "leak: 2 blocks\n  at a.go:7\n  first is {c41}\nFAIL\tm\t0.02s\n"
	for page, want := range map[string]bool{
		"leak: 2 blocks\nat a.go:7\nfirst is {c9}\nFAIL m 1.5s\n": true,
		"leak: 2 blocks\n...\n":                                   true,
		"leak: 2 blocks\n":                                        false,
		"leak: 3 blocks\n...\n":                                   false,
		"leak: 2 blocks\nat a.go:8\n...\n":                        false,
		"":                                                        false,
	} {
		if shows(page, output) != want {
			t.Errorf("shows(%q) is not %v", page, want)
		}
	}
}
