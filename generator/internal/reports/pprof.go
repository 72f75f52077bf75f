package reports

import (
	"cmp"
	"io"
	"iter"
	"slices"
	"strings"

	"github.com/google/pprof/profile"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

// WritePprof writes findings as a heap profile, with each one's kind and tests as labels.
func WritePprof(w io.Writer, findings iter.Seq[finding.Finding]) error {
	b := profileBuilder{
		Profile: &profile.Profile{
			SampleType:        []*profile.ValueType{{Type: "inuse_objects", Unit: "count"}, {Type: "inuse_space", Unit: "bytes"}},
			DefaultSampleType: "inuse_space",
			PeriodType:        &profile.ValueType{Type: "space", Unit: "bytes"},
			Period:            1,
			Mapping:           []*profile.Mapping{{ID: 1, HasFunctions: true, HasFilenames: true, HasLineNumbers: true}},
		},
		functions: map[[2]string]*profile.Function{},
		locations: map[profile.Line]*profile.Location{},
		labels:    map[[2]string]map[string][]string{},
	}
	for f := range findings {
		sample := &profile.Sample{Value: []int64{f.Blocks, f.Bytes}, Label: b.labelsOf(f)}
		for _, s := range frames(f) {
			sample.Location = append(sample.Location, b.location(s))
		}
		b.Sample = append(b.Sample, sample)
	}
	return b.Write(w)
}

// A profileBuilder makes each function, location and set of labels once.
type profileBuilder struct {
	*profile.Profile
	functions map[[2]string]*profile.Function // by name and file
	locations map[profile.Line]*profile.Location
	labels    map[[2]string]map[string][]string // by kind and tests
}

func (b *profileBuilder) location(s finding.Site) *profile.Location {
	key := [2]string{finding.Escape(cmp.Or(s.Func, s.File, "unknown")), finding.Escape(s.File)}
	if b.functions[key] == nil {
		b.functions[key] = &profile.Function{ID: uint64(len(b.Function) + 1), Name: key[0], Filename: key[1]}
		b.Function = append(b.Function, b.functions[key])
	}
	line := profile.Line{Function: b.functions[key], Line: int64(s.Line)}
	if b.locations[line] == nil {
		b.locations[line] = &profile.Location{ID: uint64(len(b.Location) + 1), Mapping: b.Mapping[0], Line: []profile.Line{line}}
		b.Location = append(b.Location, b.locations[line])
	}
	return b.locations[line]
}

// labelsOf gives each label one value, since pprof counts a sample once for each
// that it has, and other readers take only the first.
func (b *profileBuilder) labelsOf(f finding.Finding) map[string][]string {
	tests := finding.Escape(strings.Join(slices.Sorted(slices.Values(f.Tests)), ","))
	key := [2]string{string(f.Kind), tests}
	if b.labels[key] == nil {
		b.labels[key] = map[string][]string{"kind": {string(f.Kind)}}
		if tests != "" {
			b.labels[key]["test"] = []string{tests}
		}
	}
	return b.labels[key]
}

// frames returns a finding's stack, innermost first. Its Go part starts at the blamed
// line, so that pprof's flat figures blame what reports do. C frames come before that.
func frames(f finding.Finding) (stack []finding.Site) {
	inC := f.CStack
	if len(inC) == 0 && f.By != (finding.CFrame{}) {
		inC = []finding.CFrame{f.By}
	}
	for _, c := range inC {
		stack = append(stack, finding.Site{File: cmp.Or(c.File, c.Object), Line: c.Line, Func: c.Func})
	}

	blamed := primary(f)
	switch i := slices.IndexFunc(f.Stack, func(s finding.Site) bool { return s.File == blamed.File && s.Line == blamed.Line }); {
	case i >= 0:
		return append(stack, f.Stack[i:]...)
	case f.Caller.File != "":
		return append(stack, blamed, f.Caller)
	case blamed == finding.Site{} && stack != nil: // a thread of C's own
		return stack
	}
	return append(stack, blamed)
}

// primary returns the line that a finding is filed under.
func primary(f finding.Finding) finding.Site {
	return cmp.Or(f.Alloc, f.Again.Site, f.Access.Site, f.Free.Site)
}
