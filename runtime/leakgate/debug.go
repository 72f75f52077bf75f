//go:build dbgheap

package leakgate

import (
	"testing"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/gate"
)

func runMain(m *testing.M, opts []Option)       { gate.Main(m, ignores(opts)) }
func check(t testing.TB, opts []Option)         { gate.Check(t, ignores(opts)) }
func failEach(t *testing.T, f func(*testing.T)) { t.Helper(); gate.FailEach(t, f) }

func steady(t testing.TB, f func(), opts []Option) { gate.Steady(t, f, ignores(opts)) }

func ignores(opts []Option) (list []gate.Ignore) {
	for _, opt := range opts {
		if opt.ignores != nil {
			list = append(list, func(f finding.Finding) bool {
				lines := []line{{f.Alloc.File, f.Alloc.Func, f.Alloc.Line}, {f.Inside.File, f.Inside.Func, f.Inside.Line}, {f.Caller.File, f.Caller.Func, f.Caller.Line}}
				if f.By.Func != "" {
					lines = append(lines, line{"C", "C." + f.By.Func, 0})
				}
				return opt.ignores(leak{lines, f.Type == "client", f.Subtype})
			})
		}
	}
	return list
}
