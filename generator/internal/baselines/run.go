package baselines

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/load"
	"github.com/dbgheap/dbgheap/runtime/baseline"
	"github.com/dbgheap/dbgheap/runtime/finding"
)

// FilterFlags are the flags of go test under which some tests may not run.
var FilterFlags = []string{"run", "skip", "short", "list", "fuzz"}

// A Run describes programs that have ended.
type Run struct {
	Dir     string // as finding.RunVariable named it
	Program *load.Program
	// Failed is set unless all was built, ran to its end with status 0, and had no finding.
	Failed   bool
	Tests    bool // it was go test
	Filtered bool // it had one of FilterFlags
	Growth   bool // it looked for growth
}

// read returns what the run showed about the leaks in known, and about others.
func (run Run) read(known *baseline.Baseline) (shown baseline.Run, err error) {
	files, err := os.ReadDir(run.Dir)
	if err != nil {
		return shown, err
	}
	judge := &judge{Run: run, known: known, checked: map[string]finding.Tally{}}
	for _, file := range files {
		name := filepath.Join(run.Dir, file.Name())
		switch suffix := filepath.Ext(name); suffix {
		case finding.TallySuffix:
			if pkg, tally := run.testedBy(strings.TrimSuffix(name, suffix)); pkg != nil {
				tally.Native += judge.checked[pkg.Path].Native
				judge.checked[pkg.Path] = tally
			}
		case baseline.PassedSuffix:
			sightings, err := run.passedBy(strings.TrimSuffix(name, suffix))
			if err != nil {
				return shown, fmt.Errorf("cannot read what the baseline passed: %w", err)
			}
			shown.Sightings = append(shown.Sightings, sightings...)
		}
	}
	shown.Retried = judge.retried
	return shown, nil
}

// testedBy returns the package whose tests a process ran to their end, or nil. A
// process is known by the prefix of its files.
func (run Run) testedBy(process string) (*load.Package, finding.Tally) {
	var tally finding.Tally
	text, _ := os.ReadFile(process + finding.TallySuffix)
	if json.Unmarshal(text, &tally) != nil || !run.Tests {
		return nil, tally
	}
	started, _ := os.Stat(tally.Dir)
	for _, pkg := range run.Program.Packages {
		if !pkg.Root {
			continue
		}
		if dir, err := os.Stat(pkg.Dir); err == nil && os.SameFile(dir, started) {
			return pkg, tally
		}
	}
	return nil, tally
}

func (run Run) passedBy(process string) (sightings []baseline.Sighting, err error) {
	text, err := os.ReadFile(process + baseline.PassedSuffix)
	if err != nil {
		return nil, err
	}
	tested, _ := run.testedBy(process)
	for line := range bytes.Lines(text) {
		var s baseline.Sighting
		if err := json.Unmarshal(line, &s.Finding); err != nil && run.Failed {
			continue // a killed process may leave half a line
		} else if err != nil {
			return nil, err
		}
		if tested != nil {
			s.Witness.Package = tested.Path
			if len(s.Tests) > 0 {
				s.Witness.Test, _, _ = strings.Cut(slices.Min(s.Tests), "/")
			}
		}
		s.Source = run.source(tested, s.Inside, s.Alloc, s.Caller)
		sightings = append(sightings, s)
	}
	return sightings, nil
}

func (run Run) source(tested *load.Package, sites ...finding.Site) baseline.Source {
	return func(file string) []byte {
		pkg := run.packageOf(file, tested, sites)
		if pkg == nil {
			return nil
		}
		text, _ := run.Program.ReadFile(filepath.Join(pkg.Dir, path.Base(file)))
		return text
	}
}

// packageOf returns the package of a file as reports name it, or nil. In a workspace
// several may have such a file. Then a site's function tells, or else which of them
// is nearest to the tested package, which may be nil.
func (run Run) packageOf(file string, tested *load.Package, sites []finding.Site) *load.Package {
	candidates := run.Program.Packages
	if tested != nil {
		candidates = slices.Concat(tested.Closure(), candidates)
	}
	var nearest *load.Package
	for _, pkg := range candidates {
		if !pkg.Rewritable() || pkg.SiteDir() != path.Dir(file) {
			continue
		}
		if _, err := run.Program.ReadFile(filepath.Join(pkg.Dir, path.Base(file))); err != nil {
			continue
		}
		if slices.ContainsFunc(sites, func(s finding.Site) bool { return s.File == file && strings.HasPrefix(s.Func, pkg.Path+".") }) {
			return pkg
		}
		if nearest == nil {
			nearest = pkg
		}
	}
	return nearest
}
