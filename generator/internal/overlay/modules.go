package overlay

import (
	"cmp"
	"fmt"
	"go/version"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/mod/modfile"

	"github.com/dbgheap/dbgheap/generator/internal/goargs"
	"github.com/dbgheap/dbgheap/generator/internal/load"
)

// Modules overlays go.mod and go.work, so that the build finds the runtime and the
// copies of rewritten dependencies.
//
// A vendor folder cannot gain a module, so it is not used as one: each module in it
// becomes a replacement, with a go.mod from the overlay.
type Modules struct {
	overlay  *Overlay
	work     string            // go.work, or ""
	goMods   []string          // of the main modules
	replaced map[string]string // module path to folder
	vendored map[string]string // module path to version; nil without a vendor folder
}

// NewModules adds the runtime to the build, and sets the -mod flag that this needs.
func NewModules(o *Overlay, env goargs.Env, line *goargs.Line) (*Modules, error) {
	m := &Modules{overlay: o, work: env.GOWORK, replaced: map[string]string{}}
	if namesFiles := len(line.Packages) > 0 && strings.HasSuffix(line.Packages[0], ".go"); namesFiles && env.GOMOD == os.DevNull && m.work == "" {
		var err error
		if env.GOMOD, err = o.inventModule(env.GOVERSION); err != nil {
			return nil, err
		}
	}
	root, goVersion, err := m.findMainModules(env, line.Get("modfile"))
	if err != nil {
		return nil, err
	}
	mode := line.Get("mod")
	if mode == "vendor" || mode == "" && version.Compare("go"+goVersion, "go1.14") >= 0 {
		if err := m.readVendor(filepath.Join(root, "vendor")); err != nil {
			return nil, err
		}
	}
	// That is the default without a vendor folder, and to say so changes go's messages.
	if _, err := os.Stat(filepath.Join(root, "vendor")); err == nil || mode != "" {
		line.Set("mod", "readonly")
	}

	isOurs := slices.ContainsFunc(m.goMods, func(name string) bool {
		text, _ := o.original(name)
		return modfile.ModulePath(text) == load.Module
	})
	if !isOurs {
		if m.replaced[load.Module], err = runtimeModule(o.cache); err != nil {
			return nil, err
		}
	}
	return m, m.apply()
}

// inventModule gives files that are in no module a go.mod in the working directory,
// through which they can reach the runtime. It returns that file's name.
func (o *Overlay) inventModule(toolchain string) (string, error) {
	name, err := filepath.Abs("go.mod")
	if err != nil {
		return "", err
	}
	language := cmp.Or(version.Lang(strings.Fields(toolchain)[0]), "go1.26")
	err = o.Put(name, fmt.Appendf(nil, "module dbgheap.invalid/files\n\ngo %s\n", strings.TrimPrefix(language, "go")))
	o.user[name] = o.Replace[name]
	return name, err
}

func (m *Modules) findMainModules(env goargs.Env, modfileFlag string) (root, goVersion string, err error) {
	if m.work != "" {
		work, err := m.parseWork()
		if err != nil {
			return "", "", err
		}
		root = filepath.Dir(m.work)
		for _, use := range work.Use {
			dir := use.Path
			if !filepath.IsAbs(dir) {
				dir = filepath.Join(root, dir)
			}
			m.goMods = append(m.goMods, filepath.Join(dir, "go.mod"))
		}
		return root, cmp.Or(work.Go, new(modfile.Go)).Version, nil
	}
	if env.GOMOD == "" || env.GOMOD == os.DevNull {
		return "", "", load.ErrNoModule
	}
	name, err := filepath.Abs(cmp.Or(modfileFlag, env.GOMOD))
	if err != nil {
		return "", "", err
	}
	m.goMods = []string{name}
	mod, err := m.parseMod(name)
	if err != nil {
		return "", "", err
	}
	return filepath.Dir(env.GOMOD), cmp.Or(mod.Go, new(modfile.Go)).Version, nil
}

func (m *Modules) parseWork() (*modfile.WorkFile, error) {
	text, err := m.overlay.original(m.work)
	if err != nil {
		return nil, err
	}
	return modfile.ParseWork(m.work, text, nil)
}

func (m *Modules) parseMod(name string) (*modfile.File, error) {
	text, err := m.overlay.original(name)
	if err != nil {
		return nil, err
	}
	return modfile.Parse(name, text, nil)
}

func (m *Modules) readVendor(dir string) error {
	listing, _ := m.overlay.original(filepath.Join(dir, "modules.txt"))
	if len(listing) == 0 || strings.HasPrefix(string(listing), "## workspace") != (m.work != "") {
		return nil // the go command would not use it either
	}
	m.vendored = map[string]string{}
	goMods, current := map[string]string{}, ""
	for line := range strings.Lines(string(listing)) {
		switch words := strings.Fields(line); {
		case len(words) >= 3 && words[0] == "#" && words[2] != "=>":
			current = words[1]
			m.vendored[current], goMods[current] = words[2], "module "+modfile.AutoQuote(current)+"\n"
		case len(words) >= 3 && words[0] == "##" && words[len(words)-2] == "go":
			goMods[current] += "go " + words[len(words)-1] + "\n"
		}
	}
	for path, text := range goMods {
		m.replaced[path] = filepath.Join(dir, path)
		if err := m.overlay.Put(filepath.Join(dir, path, "go.mod"), []byte(text)); err != nil {
			return err
		}
	}
	return nil
}

// writableDir returns the folder in which pkg can be overlaid.
func (m *Modules) writableDir(pkg *load.Package) (string, error) {
	mod := pkg.Module
	if isLocal := mod.Main || mod.Replace != nil && mod.Replace.Version == ""; !isLocal && m.replaced[mod.Path] == "" {
		dir, err := moduleCopy(m.overlay.cache, mod)
		if err != nil {
			return "", fmt.Errorf("cannot copy %s to the cache: %w", mod.Path, err)
		}
		m.replaced[mod.Path] = dir
	}
	return m.Dir(pkg), nil
}

// Dir returns the folder in which the build has pkg, and runs its tests.
func (m *Modules) Dir(pkg *load.Package) string {
	if mod := pkg.Module; mod != nil && !mod.Main && m.replaced[mod.Path] != "" {
		return filepath.Join(m.replaced[mod.Path], strings.TrimPrefix(pkg.Path, mod.Path))
	}
	return pkg.Dir
}

// A replacer is a go.mod or a go.work file.
type replacer interface {
	AddReplace(oldPath, oldVersion, newPath, newVersion string) error
	DropReplace(oldPath, oldVersion string) error
}

func (m *Modules) replace(file replacer, existing []*modfile.Replace, mains []string) (err error) {
	for _, r := range existing {
		if m.replaced[r.Old.Path] != "" {
			err = cmp.Or(err, file.DropReplace(r.Old.Path, r.Old.Version))
		}
	}
	for _, path := range slices.Sorted(maps.Keys(m.replaced)) {
		if !slices.Contains(mains, path) {
			err = cmp.Or(err, file.AddReplace(path, "", m.replaced[path], ""))
		}
	}
	return err
}

// apply puts the edited files in the overlay.
func (m *Modules) apply() error {
	var mains []string
	for _, name := range m.goMods {
		mod, err := m.parseMod(name)
		if err != nil {
			return err
		}
		mains = append(mains, cmp.Or(mod.Module, new(modfile.Module)).Mod.Path)
		if err = m.require(mod); err == nil && m.work == "" {
			err = m.replace(mod, mod.Replace, mains)
		}
		mod.Cleanup()
		if err = cmp.Or(err, m.overlay.Put(name, modfile.Format(mod.Syntax))); err != nil {
			return err
		}
	}
	if m.work == "" {
		return nil
	}
	work, err := m.parseWork()
	if err != nil {
		return err
	}
	err = m.replace(work, work.Replace, mains)
	work.Cleanup()
	return cmp.Or(err, m.overlay.Put(m.work, modfile.Format(work.Syntax)))
}

func (m *Modules) require(mod *modfile.File) (err error) {
	wanted := maps.Clone(m.vendored)
	if wanted == nil {
		wanted = map[string]string{}
	}
	if m.replaced[load.Module] != "" {
		wanted[load.Module] = cmp.Or(wanted[load.Module], "v0.0.0")
	}
	for _, r := range mod.Require {
		if _, vendored := m.vendored[r.Mod.Path]; m.vendored != nil && !vendored && m.work == "" {
			err = cmp.Or(err, mod.DropRequire(r.Mod.Path)) // looking it up would need the network
		} else {
			delete(wanted, r.Mod.Path)
		}
	}
	for _, path := range slices.Sorted(maps.Keys(wanted)) {
		if mod.Module == nil || path != mod.Module.Mod.Path {
			mod.AddNewRequire(path, wanted[path], false)
		}
	}
	return err
}

// RuntimeDir returns the folder of dbgheapgen's copy of the runtime, or "" if the
// build has its own.
func (m *Modules) RuntimeDir() string { return m.replaced[load.Module] }
