package testout

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

func send(t *testing.T, f Filter, text string) {
	if n, err := f.Write([]byte(text)); n != len(text) || err != nil {
		t.Fatal(n, err)
	}
}

func TestTextMendsOnlyThePassAboveAFinding(t *testing.T) {
	for _, c := range []struct {
		input  string
		mended bool
	}{
		{"PASS\ndbgheap: leak: 1 block\nFAIL\tm\t0.1s\n", true},
		{"PASS\ncoverage: 5%\ndbgheap: a notice\ndbgheap: \x1b[1;31mwrite after free\x1b[0m: block\n", true},
		{"PASS\ndbgheap: a notice: this\nok  \tm\t0.1s\n", false},
		{"PASS\nok  \ta\t0.1s\ndbgheap: leak: 1 block\n", false},
		{"BYPASS\ndbgheap: leak: 1 block\n", false},
		{"PASS\nPAS", false},
	} {
		want := c.input
		if c.mended {
			want = strings.Replace(want, "PASS", "FAIL", 1)
		}
		for _, size := range []int{1, 3, len(c.input)} {
			var out strings.Builder
			f := Text(&out, Options{})
			for chunk := range slices.Chunk([]byte(c.input), size) {
				send(t, f, string(chunk))
			}
			if f.Finish(); out.String() != want {
				t.Errorf("in chunks of %d: got %q, want %q", size, &out, want)
			}
		}
	}
}

func TestTextStreamsAndNotesFailures(t *testing.T) {
	var out strings.Builder
	f := Text(&out, Options{})
	const input = "FAIL\ta [build failed]\nFAIL\tb\t0.1s\nPASS\nworking..."
	if send(t, f, input); out.String() != input {
		t.Errorf("only %q came out", &out)
	}
	if got := f.Finish().Failed; !slices.Equal(got, []string{"b"}) {
		t.Errorf("failed: %v", got)
	}
}

// A stream feeds the events of package m to a filter, and keeps what comes out.
type stream struct {
	t      *testing.T
	filter Filter
	mu     sync.Mutex
	events []event
}

func newStream(t *testing.T, leakers ...string) *stream {
	s := &stream{t: t}
	s.filter = Events(s, Options{Findings: func(string) []finding.Finding {
		if leakers == nil {
			return nil
		}
		return []finding.Finding{{Kind: finding.Leak, Tests: leakers}}
	}})
	return s
}

func (s *stream) Write(line []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var e event
	if err := json.Unmarshal(line, &e); err != nil {
		s.t.Errorf("%q: %v", line, err)
	}
	s.events = append(s.events, e)
	return len(line), nil
}

func (s *stream) send(action, test, output string) {
	send(s.t, s.filter, string(made(event{Action: action, Package: "m", Test: test, Output: output}).raw))
}

func (s *stream) test(name, verdict string) {
	s.send("run", name, "")
	s.send("output", name, "--- "+strings.ToUpper(verdict)+": "+name+" (0.00s)\n")
	s.send(verdict, name, "")
}

// want checks the events so far. An output event stands as its first two words.
func (s *stream) want(want string) {
	s.t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	var got []string
	for _, e := range s.events {
		words := strings.Fields(e.Output)
		if e.Action != "output" {
			words = []string{e.Action}
		}
		got = append(got, fmt.Sprint(e.Test, "/", strings.Join(words[:min(2, len(words))], "")))
	}
	if strings.Join(got, " ") != want {
		s.t.Errorf("\ngot  %s\nwant %s", strings.Join(got, " "), want)
	}
}

func TestEventsFailTheTestThatLeaked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newStream(t, "B", "C", "D")
		s.test("A", "pass")
		s.test("B", "pass")
		s.test("C", "skip")
		s.test("D", "fail")
		s.send("output", "", "PASS\n")
		time.Sleep(10 * patience) // a slow gate
		s.send("output", "", "FAIL\tm\t10.0s\n")
		s.send("fail", "", "")
		s.filter.Finish()
		s.want("A/run A/---PASS: A/pass B/run B/dbgheap:leak: B/duringB, B/---FAIL: B/fail " +
			"C/run C/dbgheap:leak: C/duringB, C/---FAIL: C/fail D/run D/---FAIL: D/fail /FAIL /FAILm /fail")
	})
}

func TestEventsKeepStreaming(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newStream(t, "A")
		s.test("A", "pass")
		s.want("A/run")
		time.Sleep(2 * patience)
		s.want("A/run A/---PASS: A/pass")
		s.send("pass", "", "") // the finding is a child's
		s.filter.Finish()
		s.want("A/run A/---PASS: A/pass A/run A/===RUN A/dbgheap:leak: A/duringA A/---FAIL: A/fail /fail")
	})
}

func TestEventsWithoutFindingsAreUnchanged(t *testing.T) {
	const input = `{"ImportPath":"x","Action":"build-fail"}
not an event
{"Action":"output","Package":"m","Test":"A","Output":"--- PASS: A (0.00s)\n","Unknown":1}
{"Action":"pass","Package":"m","Test":"A"}
{"Action":"pass","Package":"m"}
{"Action":"output","Package":"killed","Output":"PASS\n"}
{"Act`
	var out strings.Builder
	f := Events(&out, Options{Findings: func(string) []finding.Finding { return nil }})
	send(t, f, input[:50])
	send(t, f, input[50:])
	if f.Finish(); out.String() != input {
		t.Errorf("got:\n%s", &out)
	}
}
