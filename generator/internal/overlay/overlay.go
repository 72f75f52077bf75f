// Package overlay hands a rewrite to the go command through -overlay, so that no
// file of the user's changes.
package overlay

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/dbgheap/dbgheap/generator/internal/buildtag"
	"github.com/dbgheap/dbgheap/generator/internal/cache"
	"github.com/dbgheap/dbgheap/generator/internal/load"
	"github.com/dbgheap/dbgheap/generator/internal/plan"
	"github.com/dbgheap/dbgheap/generator/internal/rewrite"
)

// An Overlay maps the paths that the go command asks for to the files that it is to read.
type Overlay struct {
	Replace map[string]string // "" hides a file

	dir   string
	cache *cache.Cache
	user  map[string]string
	mu    sync.Mutex
	files int
}

// read reads a file in the format of -overlay.
func read(name string) (*Overlay, error) {
	o := &Overlay{Replace: map[string]string{}}
	if name == "" {
		return o, nil
	}
	var file struct{ Replace map[string]string }
	text, err := os.ReadFile(name)
	if err == nil {
		err = json.Unmarshal(text, &file)
	}
	if err != nil {
		return nil, fmt.Errorf("-overlay %s: %w", name, err)
	}
	for from, to := range file.Replace {
		if from, err = filepath.Abs(from); err == nil && to != "" {
			to, err = filepath.Abs(to)
		}
		if err != nil {
			return nil, err
		}
		o.Replace[from] = to
	}
	return o, nil
}

// New starts an overlay on top of the user's own, if there is one. It keeps its files in dir.
func New(userOverlay, dir string, c *cache.Cache) (*Overlay, error) {
	o, err := read(userOverlay)
	if err == nil {
		o.dir, o.cache, o.user = dir, c, maps.Clone(o.Replace)
	}
	return o, err
}

// original reads a file as the user's own go command would.
func (o *Overlay) original(path string) ([]byte, error) {
	return os.ReadFile(cmp.Or(o.user[path], path))
}

// Originals returns, for each file that dbgheapgen put in the overlay, the one that
// the user's own go command would read in its place, or "" if there is none.
func (o *Overlay) Originals() map[string]string {
	originals := map[string]string{}
	for path, replacement := range o.Replace {
		original, overlaid := o.user[path]
		if _, err := os.Stat(path); !overlaid && err == nil {
			original = path
		}
		if replacement != "" && replacement != original {
			originals[replacement] = original
		}
	}
	return originals
}

// KeepPlain makes the files part of the debug build as they are, even if they have
// twins. The compiler then finds in them what it finds in the user's own build.
func (o *Overlay) KeepPlain(paths []string) error {
	for _, path := range paths {
		text, _ := o.original(path) // the go command will say what is wrong with it
		lines, _ := buildtag.Lines(text)
		if len(lines) == 0 || !buildtag.Mentions(buildtag.Of(text), buildtag.Tag) {
			continue
		}
		head, rest := text[:lines[0].Start], text[lines[0].Start:]
		rest = bytes.Replace(rest, []byte("!"+buildtag.Tag), []byte(buildtag.Tag), 1)
		if err := o.Put(path, slices.Concat(head, rest)); err != nil {
			return err
		}
	}
	return nil
}

// Put gives path a text; nil hides it.
func (o *Overlay) Put(path string, text []byte) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.Replace[path] = ""; text == nil {
		return nil
	}
	o.files++
	o.Replace[path] = filepath.Join(o.dir, fmt.Sprint(o.files, "_", filepath.Base(path)))
	return os.WriteFile(o.Replace[path], text, 0o666)
}

// Save writes the overlay as it stands, and returns the file's name.
func (o *Overlay) Save() (string, error) {
	text, err := json.Marshal(o)
	name := filepath.Join(o.dir, "overlay.json")
	return name, cmp.Or(err, os.WriteFile(name, text, 0o666))
}

// AddPlan adds the rewritten files. It returns the names that a package given as a
// list of files has to gain.
func (o *Overlay) AddPlan(p *plan.Plan, modules *Modules, leakCheck bool) (added []string, err error) {
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	support := make([][]string, len(p.Packages))
	for i, pkg := range p.Packages {
		dir, err := modules.writableDir(pkg.Package)
		if err != nil {
			return nil, err
		}
		group.Go(func() (err error) {
			support[i], err = o.addPackage(p, pkg, dir, leakCheck)
			return err
		})
	}
	if err := cmp.Or(group.Wait(), modules.apply()); err != nil {
		return nil, err
	}
	return slices.Concat(support...), nil
}

func (o *Overlay) addPackage(p *plan.Plan, pkg *plan.Package, dir string, leakCheck bool) (added []string, err error) {
	texts := map[string][]byte{}
	for _, path := range pkg.Generated {
		texts[filepath.Base(path)] = nil // twins may be stale, and are not needed
	}
	for _, f := range pkg.Files {
		if !f.Changes() && !f.Twinned {
			continue
		}
		form := rewrite.Form{Constraint: buildtag.Of(f.Unexcluded()), LineName: filepath.Join(dir, f.Name()), LeakCheck: leakCheck}
		if texts[f.Name()], err = rewrite.File(p.Fset, pkg, f, form); err != nil {
			return nil, err
		}
	}
	// Every package imports the runtime, so that none is initialised later than
	// another for that reason.
	if slices.ContainsFunc(pkg.Files, func(f *plan.File) bool { return !f.Excluded }) {
		support, err := rewrite.Support(p.Fset, pkg, nil)
		if err != nil {
			return nil, err
		}
		for _, name := range slices.Sorted(maps.Keys(support)) {
			if texts[name] = support[name]; pkg.Path == load.FileList {
				added = append(added, name)
			}
		}
	}
	for name, text := range texts {
		if err := o.Put(filepath.Join(dir, name), text); err != nil {
			return nil, err
		}
	}
	return added, nil
}
