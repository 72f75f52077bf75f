package object

import (
	"reflect"
	"slices"
	"testing"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/gotype"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

type node struct {
	next *node
	n    byte
}

func TestValuesAreGuardedAndPoisoned(t *testing.T) {
	here, layout := site.Intern(site.At("object_test.go", 1)), gotype.Of(reflect.TypeFor[node]())
	s, e := NewSource(ledger.New(ledger.AllocMem), 1000), ledger.NewEntry(here, ledger.FamilyNew)
	free := func(p *node) (kinds []finding.Kind) {
		var out ledger.Outcome
		s.Free(unsafe.Pointer(p), &ledger.Release{At: here, Family: ledger.FamilyNew, Use: ledger.AnyUse}, &out)
		for _, f := range append(out.Faults, s.Damage(ledger.DamageScope{})...) {
			kinds = append(kinds, f.Kind)
		}
		return kinds
	}

	p := New[node](s, &e, layout)
	p.next = p
	if got := free(p); got != nil || p.next != nil || p.n != 0xDD {
		t.Errorf("%v, %+v", got, p)
	}
	p.n = 1
	values := NewSlice[node](s, &e, layout, 2)
	(*node)(unsafe.Add(unsafe.Pointer(&values[1]), layout.Size)).n = 1
	if got := free(&values[0]); !slices.Equal(got, []finding.Kind{finding.Overrun, finding.WriteAfterFree}) {
		t.Error(got)
	}
}
