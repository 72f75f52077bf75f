// Package cache keeps the folders that an overlay build needs at a stable path,
// so that Go's build cache can work.
//
// An entry is built under a temporary name and renamed into place, and renamed
// away before it is deleted. So there are no locks, and a kill leaves at worst a
// temporary folder, which a later run removes.
package cache

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// Variable overrides the cache's place.
const Variable = "DBGHEAP_CACHE"

const (
	tempPrefix = "tmp-"
	entryLife  = 5 * 24 * time.Hour // since its last use, as in Go's build cache
	tempLife   = 24 * time.Hour
)

// A Cache is a folder of entries.
type Cache struct{ dir string }

// Open returns the user's cache, and removes what has not been used of late.
func Open() (*Cache, error) {
	// A folder of our own even inside the one that the user names, since Open deletes.
	candidates := []string{filepath.Join(os.Getenv(Variable), "dbgheap")}
	if os.Getenv(Variable) == "" {
		candidates = []string{filepath.Join(os.TempDir(), fmt.Sprint("dbgheap-", os.Getuid()))}
		if dir, err := os.UserCacheDir(); err == nil {
			candidates = []string{filepath.Join(dir, "dbgheap"), candidates[0]}
		}
	}
	var err error
	for _, dir := range candidates {
		if dir, err = filepath.Abs(dir); err == nil {
			err = os.MkdirAll(dir, 0o700)
		}
		if err == nil {
			c := &Cache{dir}
			c.trim(time.Now())
			return c, nil
		}
	}
	return nil, fmt.Errorf("cannot make a cache (%w); set %s to a writable folder", err, Variable)
}

func (c *Cache) trim(now time.Time) {
	entries, _ := os.ReadDir(c.dir)
	for _, e := range entries {
		life := entryLife
		if strings.HasPrefix(e.Name(), tempPrefix) {
			life = tempLife
		}
		if info, err := e.Info(); err == nil && now.Sub(info.ModTime()) > life {
			c.remove(filepath.Join(c.dir, e.Name()))
		}
	}
}

// remove fails quietly: another run may be doing the same.
func (c *Cache) remove(path string) {
	if bin, err := c.Temp(); err == nil {
		_ = os.Rename(path, filepath.Join(bin, "old"))
		_ = os.RemoveAll(bin)
	}
}

// Temp returns a new folder, for the caller to remove.
func (c *Cache) Temp() (string, error) { return os.MkdirTemp(c.dir, tempPrefix) }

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
	if err = fill(temp); err == nil {
		if err = os.Rename(temp, dir); err != nil && sound(dir) {
			err = nil // another run got there first
		}
	}
	return dir, errors.Join(err, os.RemoveAll(temp))
}
