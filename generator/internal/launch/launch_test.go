package launch

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

func TestMain(m *testing.M) {
	if os.Getenv("LAUNCH_CHILD") != "" {
		fmt.Print("out ")
		fmt.Fprint(os.Stderr, "err ")
		fmt.Print("out")
		os.Exit(7)
	}
	m.Run()
}

func TestRunKeepsStatusAndOrder(t *testing.T) {
	var out strings.Builder
	status, err := Command{Args: os.Args[:1], Env: []string{"LAUNCH_CHILD=1"}, Stdout: &out, Stderr: &out}.Run()
	if status != 7 || err != nil || out.String() != "out err out" {
		t.Errorf("got %d, %v, %q", status, err, &out)
	}
}

func TestDrainDoesNotWaitForAnOrphan(t *testing.T) {
	var out strings.Builder
	p, err := newPipe(&out)
	if err != nil {
		t.Fatal(err)
	}
	orphans := p.in
	defer func() { _ = orphans.Close() }()
	if _, err := orphans.WriteString("last words"); err != nil {
		t.Fatal(err)
	}
	p.in = nil // so that drain leaves it open
	if p.drain(); out.String() != "last words" {
		t.Errorf("got %q", &out)
	}
}

func collect(t *testing.T, files map[string]string) Outcome {
	dir, folder := t.TempDir(), fstest.MapFS{}
	for name, text := range files {
		folder[name] = &fstest.MapFile{Data: []byte(text)}
	}
	if err := os.CopyFS(dir, folder); err != nil {
		t.Fatal(err)
	}
	return Collect(dir, func(function, _ string) string {
		if function == "main.read" {
			return "m.go"
		}
		return ""
	})
}

func TestCollect(t *testing.T) {
	o := collect(t, map[string]string{
		"1.tally": `{"Blocks":1,"Native":10,"Held":2,"Unseen":["b","a"]}`, "1.findings": "first\n",
		"2.tally": `{"Blocks":2,"Native":20,"Unseen":["a"]}`, "3.findings": "second\n",
	})
	counts := []int64{int64(o.Checked), o.Blocks, o.Native, o.Held, int64(o.Findings())}
	if !slices.Equal(counts, []int64{2, 3, 30, 2, 2}) || !slices.Equal(o.Unseen, []string{"a", "b"}) || string(o.CutShort) != "second\n" {
		t.Errorf("got %+v", o)
	}
}

func TestCrashOnAGuardPageIsAFinding(t *testing.T) {
	const crash = "[signal SIGSEGV: segmentation violation code=0x2 addr=0x1008 pc=0x1]\n\ngoroutine 1 [running]:\n" +
		"runtime.sigpanic()\n\t/go/signal.go:1 +0x1\nmain.read(...)\n\t/m/m.go:12\n\n"
	o := collect(t, map[string]string{
		"1.crash": crash, "1.pages": `{"From":4096,"To":8192,"Addr":4096,"Freed":true}`,
		"2.crash": crash, "2.pages": `{"From":8192,"To":12288,"Addr":8192}`,
	})
	if len(o.Crashes) != 1 {
		t.Fatalf("got %+v", o.Crashes)
	}
	if f := o.Crashes[0]; f.Kind != finding.ReadAfterFree || f.Offset != 8 || f.Access.String() != "m.go:12" {
		t.Errorf("got %+v", f)
	}
}
