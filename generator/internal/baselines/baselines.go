// Package baselines carries out -baseline FILE and -update. The programs under test
// do the matching; this package starts them off, and reads what they passed.
//
// A command that runs programs uses it in three steps:
//
//  1. Before it builds, it calls [Open]. A baseline= in the user's own DBGHEAP counts
//     as -baseline, and -update with neither is wrong usage.
//  2. It adds [File.Settings] to the end of DBGHEAP. For go test it adds -count=1 unless
//     there is a -count: the test cache does not watch the file, and a replayed test
//     would not say what it passed.
//  3. When the programs have ended, it calls [File.Finish] and prints the messages.
package baselines

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/dbgheap/dbgheap/generator/internal/diag"
	"github.com/dbgheap/dbgheap/runtime/baseline"
	"github.com/dbgheap/dbgheap/runtime/finding"
)

// A File is the baseline of one run.
type File struct {
	path   string // absolute, since each test runs in its own folder
	update bool
	known  *baseline.Baseline
}

// Open reads the named baseline. With update, it need not exist yet.
func Open(name string, update bool) (*File, error) {
	path, err := filepath.Abs(name)
	if err != nil {
		return nil, err
	}
	f := &File{path: path, update: update}
	if err := f.load(); err != nil {
		return nil, err
	}
	return f, nil
}

func (f *File) load() (err error) {
	f.known, err = baseline.Load(diag.Short(f.path))
	if !f.update || !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	f.known = new(baseline.Baseline)
	if _, err := os.Stat(filepath.Dir(f.path)); err != nil {
		return fmt.Errorf("cannot write the baseline (%w); make its folder first", err)
	}
	return nil
}

// Settings returns the fields of DBGHEAP for the programs. It may put a file in
// temp, a folder that is to last as long as they do.
func (f *File) Settings(temp string) ([]string, error) {
	if !f.update && !strings.ContainsAny(f.path, ",=") {
		return []string{"baseline=" + f.path}, nil
	}
	// The file may not exist, or DBGHEAP cannot hold its name.
	standIn := filepath.Join(temp, "baseline.txt")
	fields := []string{"baseline=" + standIn}
	if f.update {
		fields = append(fields, "baselineupdate=1")
	}
	return fields, os.WriteFile(standIn, f.known.Text(), 0o666)
}

// Finish writes the file if it is to be updated. It returns what to tell the user.
func (f *File) Finish(run Run) (messages []string, err error) {
	name := diag.Short(f.path)
	if run.Failed && f.update {
		return []string{"left " + name + " as it was, because the run failed; mend that, and use -update again"}, nil
	}
	if f.update {
		if err := f.load(); err != nil { // it may have been edited since Open
			return nil, err
		}
	}
	shown, err := run.read(f.known)
	if err != nil {
		return nil, err
	}
	if f.update {
		updated := f.known.Updated(shown)
		if err := replace(f.path, updated.Text()); err != nil {
			return nil, fmt.Errorf("cannot write %s, which is as it was: %w", name, err)
		}
		return []string{fmt.Sprintf("%s now lists %s", name, finding.Count(updated.Len(), "site"))}, nil
	}

	if n := countSites(shown.Sightings); n > 0 {
		messages = append(messages, fmt.Sprintf("%s passed %s", name, finding.Count(n, "known leak")))
	}
	if unused := f.known.Unused(shown); len(unused) > 0 && !run.Failed {
		messages = append(messages, fmt.Sprintf("%s in %s did not leak, and can go; rerun with -update", finding.Count(len(unused), "site"), name))
	}
	return messages, nil
}

func countSites(sightings []baseline.Sighting) int {
	keys := map[string]bool{}
	for _, s := range sightings {
		keys[s.Key()] = true
	}
	return len(keys)
}

// replace gives a file a new text, whole or not at all. It keeps the file's line
// ends and permissions, and writes through a link.
func replace(path string, text []byte) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	old, _ := os.ReadFile(path)
	if bytes.Contains(old, []byte("\r\n")) {
		text = bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n"))
	}
	if bytes.Equal(old, text) {
		return nil
	}
	mode := fs.FileMode(0o644)
	if info, err := os.Stat(path); err == nil {
		if mode = info.Mode(); !mode.IsRegular() {
			return errors.New("it is not a plain file")
		}
	}
	staged, err := os.CreateTemp(filepath.Dir(path), ".dbgheapgen-*")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(staged.Name()) }() // it is gone if all went well
	_, err = staged.Write(text)
	if err = cmp.Or(err, staged.Chmod(mode), staged.Sync(), staged.Close()); err != nil {
		return err
	}
	return os.Rename(staged.Name(), path)
}
