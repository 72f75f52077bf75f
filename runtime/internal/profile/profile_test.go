package profile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"runtime/pprof"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	pprofile "github.com/google/pprof/profile"
)

func roundTrip(t *testing.T, samples ...Sample) *pprofile.Profile {
	t.Helper()
	var out bytes.Buffer
	if err := Write(&out, samples, 512<<10); err != nil {
		t.Fatal(err)
	}
	p, err := pprofile.Parse(&out)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func samplesOf(p *pprofile.Profile) (samples []Sample) {
	for _, s := range p.Sample {
		var stack []Frame
		for _, l := range s.Location {
			stack = append(stack, Frame{l.Line[0].Function.Name, l.Line[0].Function.Filename, int(l.Line[0].Line)})
		}
		samples = append(samples, Sample{stack, s.Value[0], s.Value[1], s.Value[2], s.Value[3]})
	}
	return samples
}

var (
	leaking = []Frame{{Func: "xmlNewDoc"}, {"main.parse", "main.go", 12}, {"main.main", "main.go", 30}}
	steady  = []Frame{{"main.parse", "main.go", 14}, {"main.main", "main.go", 30}}
)

func TestWrite(t *testing.T) {
	want := []Sample{{leaking, 3, 1 << 40, 2, 200}, {steady, 1, 8, 0, 0}}
	p := roundTrip(t, want...)
	if got := samplesOf(p); !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if len(p.Function) != 3 || len(p.Location) != 4 || p.Period != 512<<10 || !p.Mapping[0].HasFunctions {
		t.Errorf("got %v", p)
	}
	if got := samplesOf(roundTrip(t, Sample{InUseBytes: 1})); got[0].Stack[0].Func != "unknown" {
		t.Errorf("a sample with no stack became %v", got)
	}
}

func TestTypesAreThoseOfGo(t *testing.T) {
	var out bytes.Buffer
	if err := pprof.WriteHeapProfile(&out); err != nil {
		t.Fatal(err)
	}
	gos, err := pprofile.Parse(&out)
	if err == nil {
		_, err = pprofile.Merge([]*pprofile.Profile{gos, roundTrip(t)})
	}
	if err != nil {
		t.Error(err)
	}
}

func TestDifference(t *testing.T) {
	base := roundTrip(t, Sample{steady, 1, 8, 1, 8}, Sample{leaking, 1, 100, 1, 100})
	base.Scale(-1)
	diff, err := pprofile.Merge([]*pprofile.Profile{roundTrip(t, Sample{leaking, 5, 500, 5, 500}, Sample{steady, 1, 8, 1, 8}), base})
	if err != nil {
		t.Fatal(err)
	}
	if got, want := samplesOf(diff), []Sample{{leaking, 4, 400, 4, 400}}; !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, syscall.ENOSPC }

func TestWriteError(t *testing.T) {
	if err := Write(fullDisk{}, nil, 1); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("got %v", err)
	}
}

func contents(dir string) (texts []string) {
	entries, _ := os.ReadDir(dir)
	for _, e := range entries {
		text, _ := os.ReadFile(filepath.Join(dir, e.Name()))
		texts = append(texts, string(text))
	}
	return texts
}

func TestFolderIsBounded(t *testing.T) {
	dir, now := t.TempDir(), time.Now()
	abandoned := "dbgheap-20000101T000000.000000Z-1-00000000.pb.gz.part"
	for _, name := range []string{"cpu.pb.gz", abandoned} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(name), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	process := func(name string, profiles int) {
		n := 0
		f := newFolder(dir, func(w io.Writer) error {
			n++
			_, err := fmt.Fprint(w, name, n)
			return err
		}, func(message string) { t.Error(message) })
		for range profiles {
			now = now.Add(time.Minute)
			f.save(now)
		}
	}
	process("a", 70)
	want := []string{"cpu.pb.gz", "a1"}
	for n := 70 - ownKept + 2; n <= 70; n++ {
		want = append(want, fmt.Sprint("a", n))
	}
	if got := contents(dir); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	for range 6 {
		process("b", ownKept)
	}
	if got := contents(dir); len(got) > 1+ownKept+othersKept || !slices.Equal(got[:2], want[:2]) || slices.Contains(got, "a70") {
		t.Errorf("with other processes, got %q", got)
	}
}

func TestFailureIsNoticedOnce(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "profiles")
	if err := os.WriteFile(dir, nil, 0o666); err != nil { // no folder can be made there
		t.Fatal(err)
	}
	var notices []string
	var failure error = syscall.ENOSPC
	f := newFolder(dir, func(w io.Writer) error {
		_, _ = io.WriteString(w, "text")
		return failure
	}, func(message string) { notices = append(notices, message) })
	f.save(time.Now())
	if err := os.Remove(dir); err != nil {
		t.Fatal(err)
	}
	f.save(time.Now())
	if left := contents(dir); len(notices) != 1 || !strings.Contains(notices[0], dir) || left != nil {
		t.Errorf("noticed %q, and left %q", notices, left)
	}
	failure = nil
	f.save(time.Now())
	if first, _ := filepath.Glob(filepath.Join(dir, "*-first.pb.gz")); len(first) != 1 {
		t.Errorf("with room again, it has %q", first)
	}
}

func TestEvery(t *testing.T) {
	dir, second, calls := t.TempDir(), new(sync.WaitGroup), 0
	second.Add(1)
	Every(dir, time.Millisecond, func(w io.Writer) error {
		if calls++; calls == 2 {
			_ = w.(io.Closer).Close() // so that the folder can be removed
			second.Done()
			select {}
		}
		return Write(w, nil, 1)
	}, func(message string) { t.Error(message) })
	second.Wait()
	if whole, _ := filepath.Glob(filepath.Join(dir, "*.pb.gz")); len(whole) != 1 {
		t.Errorf("while the second is written, there are %q", whole)
	}
}
