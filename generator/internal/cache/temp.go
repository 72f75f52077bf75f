package cache

import (
	"os"
	"path/filepath"
	"time"
)

const (
	tempPrefix = "tmp-"
	ownerFile  = "owner"        // locked for as long as the folder's process lives
	tempLife   = 24 * time.Hour // of a folder whose owner cannot be told
)

// A Temp is a temporary folder. It stays for as long as its process lives, and the
// next Open removes it if that process was killed.
type Temp struct {
	Dir   string
	owner *os.File // nil if the file system has no locks
}

// Temp returns a new folder, for the caller to remove.
func (c *Cache) Temp() (*Temp, error) {
	dir, err := os.MkdirTemp(c.dir, tempPrefix)
	if err != nil {
		return nil, err
	}
	return &Temp{dir, createLocked(filepath.Join(dir, ownerFile))}, nil
}

// Remove removes the folder. What it cannot remove is left for a later Open.
func (t *Temp) Remove() {
	if t.owner != nil {
		_ = t.owner.Close()
	}
	_ = os.RemoveAll(t.Dir)
}

func abandoned(dir string, age time.Duration) bool {
	owner := filepath.Join(dir, ownerFile)
	if _, err := os.Stat(owner); err != nil {
		return age > tempLife
	}
	return isUnlocked(owner)
}
