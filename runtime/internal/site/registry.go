package site

import (
	"os"
	"path"
	"path/filepath"
	"runtime"
	"slices"
	"sync"

	"github.com/dbgheap/dbgheap/runtime/finding"
)

// A Range says what the generator knew about some lines of a file.
type Range struct {
	File     string // as in a Site
	From, To int
	Func     string // import/path.Func or import/path.Type.Method, if the range is one
	Helper   bool
	Client   int // the subtype plus one, or 0
	Ignore   bool
}

// A registered is a Range with the folder that it was compiled in, if that is known.
// Two modules of a workspace can have files that sites spell alike.
type registered struct {
	Range
	disk string
}

// A folder is the directory of a rewritten package.
type folder struct {
	disk string // where it was compiled; relative under -trimpath
	name string // as in a Site
}

var registry = struct {
	sync.RWMutex
	ranges    map[string][]registered
	byDisk    map[string]folder
	byPackage map[string]folder
}{ranges: map[string][]registered{}, byDisk: map[string]folder{}, byPackage: map[string]folder{}}

// Register records a rewritten package. The frame is that of its init, and dir
// is the directory part of its sites.
func Register(init runtime.Frame, dir string, ranges []Range) {
	registry.Lock()
	defer registry.Unlock()
	f := folder{disk: path.Dir(init.File), name: dir}
	registry.byDisk[f.disk] = f
	registry.byPackage[packageOf(init.Function)] = f
	registry.byPackage[packageOf(init.Function)+"_test"] = f
	for _, r := range ranges {
		registry.ranges[r.File] = append(registry.ranges[r.File], registered{r, f.disk})
	}
}

func rangesAt(file string, line int) (found []registered) {
	registry.RLock()
	defer registry.RUnlock()
	for _, r := range registry.ranges[file] {
		if r.From <= line && line <= r.To {
			found = append(found, r)
		}
	}
	return found
}

// rangesOf is rangesAt for a frame, whose folder is known. A dependency's name
// is that of one file only, whichever package registered the range.
func rangesOf(raw runtime.Frame, at finding.Site) []registered {
	f, _ := folderOf(raw)
	return slices.DeleteFunc(rangesAt(at.File, at.Line), func(r registered) bool {
		return r.disk != f.disk && !inDependency(at.File) && !isOtherModule(raw)
	})
}

// folderOf finds the rewritten package of a frame. The //line directive of a
// twin may leave the frame with a bare file name.
func folderOf(frame runtime.Frame) (f folder, ok bool) {
	registry.RLock()
	defer registry.RUnlock()
	if dir := path.Dir(frame.File); dir != "." {
		f, ok = registry.byDisk[dir]
	} else {
		f, ok = registry.byPackage[packageOf(frame.Function)]
	}
	return f, ok
}

// OnDisk returns the path of the file that a site names, or "".
func OnDisk(file string) string {
	registry.RLock()
	defer registry.RUnlock()
	found := ""
	for _, f := range registry.byDisk {
		if f.name != path.Dir(file) || !filepath.IsAbs(f.disk) {
			continue
		}
		if name := filepath.Join(f.disk, path.Base(file)); exists(name) {
			if found != "" {
				return "" // two modules of a workspace have it
			}
			found = name
		}
	}
	if found == "" {
		dir, _ := os.Getwd()
		if root := moduleRoot(dir); root != "" && exists(filepath.Join(root, file)) {
			found = filepath.Join(root, file)
		}
	}
	return found
}

func exists(name string) bool {
	_, err := os.Stat(name)
	return err == nil
}

func moduleRoot(dir string) string {
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if exists(filepath.Join(dir, "go.mod")) {
			return dir
		}
	}
	return ""
}
