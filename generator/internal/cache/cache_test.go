package cache

import (
	"errors"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"
)

func open(t *testing.T) *Cache {
	t.Setenv(Variable, t.TempDir())
	c, err := Open()
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func fill(dir string) error { return os.WriteFile(filepath.Join(dir, "file"), nil, 0o666) }

func sound(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, "file"))
	return err == nil
}

func TestEntryIsWholeOrAbsent(t *testing.T) {
	c := open(t)
	dir, err := c.Entry("e", sound, func(dir string) error { return errors.Join(fill(dir), errors.New("killed")) })
	if err == nil || sound(dir) {
		t.Fatal("a failed fill left an entry")
	}
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			if dir, err := c.Entry("e", sound, fill); err != nil || !sound(dir) {
				t.Error(dir, err)
			}
		})
	}
	wg.Wait()

	if err := os.Remove(filepath.Join(dir, "file")); err != nil {
		t.Fatal(err)
	}
	if _, err := c.Entry("e", sound, fill); err != nil || !sound(dir) {
		t.Error("a damaged entry was not made again:", err)
	}
}

func TestTrim(t *testing.T) {
	c := open(t)
	_, errTemp := c.Temp()
	_, errEntry := c.Entry("e", sound, fill)
	if err := errors.Join(errTemp, errEntry); err != nil {
		t.Fatal(err)
	}
	for i, age := range []time.Duration{time.Hour, tempLife + time.Hour, entryLife + time.Hour} {
		c.trim(time.Now().Add(age))
		if left, _ := os.ReadDir(c.dir); len(left) != 2-i {
			t.Errorf("after %v, %v is left", age, left)
		}
	}
}
