package cache

import (
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
)

// An Epoch is a word that goes into the keys of a project's cached test results.
//
// The go command caches a test that passed, even if a process that it started had a
// finding. Such a result must never be replayed. So a run takes the project's epoch
// out of the cache, and puts it back only when it knows that it left no such result.
// After any other end, a kill included, the next run starts a new epoch.
type Epoch struct {
	Word        string
	home, taken string
}

var epochWord = regexp.MustCompile(`^[A-Z2-7]{26,}$`)

// TakeEpoch takes the epoch of the project that key names, and keeps it in temp.
func (c *Cache) TakeEpoch(key string, temp *Temp) Epoch {
	e := Epoch{
		home:  filepath.Join(c.dir, fmt.Sprintf("epoch-%.8x", sha256.Sum256([]byte(key)))),
		taken: filepath.Join(temp.Dir, "epoch"),
	}
	_ = os.Rename(e.home, e.taken) // of two runs at once, only one gets it
	if word, _ := os.ReadFile(e.taken); epochWord.Match(word) {
		e.Word = string(word)
	} else {
		e.Word = rand.Text()
	}
	return e
}

// Keep lets the next run use the results of this one. If it fails, they are run again.
func (e Epoch) Keep() {
	if os.WriteFile(e.taken, []byte(e.Word), 0o666) == nil {
		_ = os.Rename(e.taken, e.home)
	}
}
