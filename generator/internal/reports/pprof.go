package reports

import (
	"cmp"
	"io"
	"slices"

	"github.com/google/pprof/profile"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

// WritePprof writes findings as a heap profile, with each one's kind as a label.
func WritePprof(w io.Writer, findings []finding.Finding) error {
	mapping := &profile.Mapping{ID: 1, HasFunctions: true, HasFilenames: true, HasLineNumbers: true}
	p := &profile.Profile{
		SampleType:        []*profile.ValueType{{Type: "inuse_objects", Unit: "count"}, {Type: "inuse_space", Unit: "bytes"}},
		DefaultSampleType: "inuse_space",
		PeriodType:        &profile.ValueType{Type: "space", Unit: "bytes"},
		Period:            1,
		Mapping:           []*profile.Mapping{mapping},
	}
	functions, locations := map[finding.Site]*profile.Function{}, map[finding.Site]*profile.Location{}
	locate := func(s finding.Site) *profile.Location {
		fn := finding.Site{File: s.File, Func: cmp.Or(s.Func, s.File, "unknown")}
		if functions[fn] == nil {
			functions[fn] = &profile.Function{ID: uint64(len(functions) + 1), Name: finding.Escape(fn.Func), Filename: finding.Escape(fn.File)}
			p.Function = append(p.Function, functions[fn])
		}
		if locations[s] == nil {
			locations[s] = &profile.Location{ID: uint64(len(locations) + 1), Mapping: mapping, Line: []profile.Line{{Function: functions[fn], Line: int64(s.Line)}}}
			p.Location = append(p.Location, locations[s])
		}
		return locations[s]
	}
	for _, f := range findings {
		sample := &profile.Sample{Value: []int64{f.Blocks, f.Bytes}, Label: map[string][]string{"kind": {string(f.Kind)}}}
		for _, s := range frames(f) {
			sample.Location = append(sample.Location, locate(s))
		}
		for _, test := range f.Tests {
			sample.Label["test"] = append(sample.Label["test"], finding.Escape(test))
		}
		p.Sample = append(p.Sample, sample)
	}
	return p.Write(w)
}

// frames returns a finding's stack. The blamed line is the leaf, so that pprof's
// flat figures blame what reports do.
func frames(f finding.Finding) []finding.Site {
	blamed := primary(f)
	i := slices.IndexFunc(f.Stack, func(s finding.Site) bool { return s.File == blamed.File && s.Line == blamed.Line })
	if i < 0 {
		return []finding.Site{blamed}
	}
	return f.Stack[i:]
}

// primary returns the line that a finding is filed under.
func primary(f finding.Finding) finding.Site {
	return cmp.Or(f.Alloc, f.Again.Site, f.Free.Site, f.Access.Site)
}
