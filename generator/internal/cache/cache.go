// Package cache keeps the folders that an overlay build needs at a stable path,
// so that Go's build cache can work.
//
// An entry is built under a temporary name and renamed into place, and renamed
// away before it is deleted. So no run waits for another, and a kill leaves at worst
// a temporary folder, which the next run removes.
package cache

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/dbgheap/dbgheap/generator/internal/goargs"
)

// Variable overrides the cache's place.
const Variable = "DBGHEAP_CACHE"

// entryLife counts from an entry's last use, as in Go's build cache.
const entryLife = 5 * 24 * time.Hour

// A Cache is a folder of entries.
type Cache struct{ dir string }

// Open returns the user's cache, and removes what has not been used of late.
func Open() (*Cache, error) {
	if dir := os.Getenv(Variable); dir != "" {
		return openIn(dir)
	}
	if dir, err := os.UserCacheDir(); err == nil {
		if c, err := openIn(dir); err == nil {
			return c, nil
		}
	}
	// Code is built from the cache, so it must not be in the shared temporary
	// folder, where another user could make it first. Go's own cache is trusted already.
	env, err := goargs.ReadEnv("")
	if err != nil {
		return nil, err
	}
	if !filepath.IsAbs(env.GOCACHE) {
		return nil, fmt.Errorf("there is no folder for a cache; set %s and GOCACHE", Variable)
	}
	return openIn(env.GOCACHE)
}

// openIn uses a folder of its own inside parent, since a cache deletes.
func openIn(parent string) (*Cache, error) {
	dir, err := filepath.Abs(filepath.Join(parent, "dbgheap"))
	if err == nil {
		err = os.MkdirAll(dir, 0o700)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot make a cache (%w); set %s to a writable folder", err, Variable)
	}
	c := &Cache{dir}
	c.trim(time.Now())
	return c, nil
}

func (c *Cache) trim(now time.Time) {
	entries, _ := os.ReadDir(c.dir)
	for _, e := range entries {
		info, err := e.Info()
		if err != nil {
			continue // another run has removed it
		}
		path, age := filepath.Join(c.dir, e.Name()), now.Sub(info.ModTime())
		switch isTemp := strings.HasPrefix(e.Name(), tempPrefix); {
		case isTemp && abandoned(path, age):
			_ = os.RemoveAll(path) // another run may be doing the same
		case !isTemp && age > entryLife:
			c.remove(path)
		}
	}
}

// remove fails quietly: another run may be doing the same.
func (c *Cache) remove(path string) {
	if bin, err := c.Temp(); err == nil {
		_ = os.Rename(path, filepath.Join(bin.Dir, "old"))
		bin.Remove()
	}
}

// Entry returns the folder of that name. If it is missing or not sound, fill is
// given an empty one to make it in.
func (c *Cache) Entry(name string, sound func(dir string) bool, fill func(dir string) error) (string, error) {
	dir, now := filepath.Join(c.dir, name), time.Now()
	if os.Chtimes(dir, now, now) == nil {
		if sound(dir) {
			return dir, nil
		}
		c.remove(dir)
	}
	temp, err := c.Temp()
	if err != nil {
		return "", err
	}
	defer temp.Remove()
	fresh := filepath.Join(temp.Dir, "entry")
	if err := os.Mkdir(fresh, 0o700); err != nil {
		return "", err
	}
	if err = fill(fresh); err == nil {
		if err = os.Rename(fresh, dir); err != nil && sound(dir) {
			err = nil // another run got there first
		}
	}
	return dir, err
}
