package report

import (
	"os"

	"github.com/dbgheap/dbgheap/runtime/baseline"
	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

// known is the baseline, or nil. One that cannot be read ends the process at once:
// going on would report leaks that the user has asked to pass.
var known = func() *baseline.Baseline {
	if Settings.Baseline == "" || Settings.BaselineUpdate {
		return nil
	}
	b, err := baseline.Load(Settings.Baseline)
	if err != nil {
		Notice("%v", err)
		os.Exit(2)
	}
	return b
}()

// TouchBaseline opens the baseline. Done while a test runs, that makes the file part
// of the key under which the go command caches the test's result.
func TouchBaseline() {
	if known == nil {
		return
	}
	if f, err := os.Open(Settings.Baseline); err == nil {
		_ = f.Close()
	}
}

// Sift returns the leaks that the baseline does not pass. It tells dbgheapgen of the others.
func Sift(leaks []finding.Finding) (left []finding.Finding) {
	updating := Settings.BaselineUpdate && RunPrefix != ""
	source := func(file string) []byte {
		text, _ := os.ReadFile(site.OnDisk(file))
		return text
	}
	for _, f := range leaks {
		if !updating && (known == nil || !known.Passes(f, source)) {
			left = append(left, f)
		} else if RunPrefix != "" {
			_ = finding.Append(RunPrefix+baseline.PassedSuffix, f.JSON()) // the run may be over
		}
	}
	return left
}
