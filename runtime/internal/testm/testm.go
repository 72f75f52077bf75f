// Package testm reaches into a testing.M, which offers no way to run code around
// each of its tests.
package testm

import (
	"flag"
	"reflect"
	"strings"
	"testing"
	"unsafe"
)

// list returns the named list of m, or nil if this version of Go has none such.
func list[T any](m *testing.M, name string) *[]T {
	field := reflect.ValueOf(m).Elem().FieldByName(name)
	if !field.IsValid() || field.Type() != reflect.TypeFor[[]T]() {
		return nil
	}
	return (*[]T)(unsafe.Pointer(field.UnsafeAddr()))
}

// Wrap calls before at the start of each top-level test, benchmark and fuzz
// target of m, and hands each example to example. It reports whether it could.
// Without withTests it leaves the tests as they are.
func Wrap(m *testing.M, withTests bool, before func(testing.TB), example func(name string, run func())) bool {
	tests := list[testing.InternalTest](m, "tests")
	benchmarks := list[testing.InternalBenchmark](m, "benchmarks")
	targets := list[testing.InternalFuzzTarget](m, "fuzzTargets")
	examples := list[testing.InternalExample](m, "examples")
	if tests == nil || benchmarks == nil || targets == nil || examples == nil {
		return false
	}
	for i, test := range *tests {
		if withTests {
			(*tests)[i].F = prefix(before, test.F)
		}
	}
	for i, benchmark := range *benchmarks {
		(*benchmarks)[i].F = prefix(before, benchmark.F)
	}
	for i, target := range *targets {
		(*targets)[i].Fn = prefix(before, target.Fn)
	}
	for i, e := range *examples {
		(*examples)[i].F = func() { example(e.Name, e.F) }
	}
	return true
}

func prefix[T testing.TB](before func(testing.TB), f func(T)) func(T) {
	return func(t T) {
		before(t)
		f(t)
	}
}

// AddLast adds an example that runs after all of m's, and fails if it prints. The
// result must be called with the name of the first test or example that runs. It
// gives the new one a name that -run and -skip let through as they did that one.
func AddLast(m *testing.M, name string, f func()) (follow func(first string)) {
	examples := list[testing.InternalExample](m, "examples")
	if examples == nil {
		return func(string) {}
	}
	*examples = append(*examples, testing.InternalExample{Name: name, F: f})
	last := &(*examples)[len(*examples)-1]
	return func(first string) {
		switch filters := flagValue("test.run") + flagValue("test.skip"); {
		case strings.Contains(filters, "/"):
			last.Name = first
		case filters != "":
			last.Name = first + "/" + name
		}
	}
}

func flagValue(name string) string {
	if f := flag.Lookup(name); f != nil {
		return f.Value.String()
	}
	return ""
}
