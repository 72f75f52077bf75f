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
	_, errTemp := os.MkdirTemp(c.dir, tempPrefix) // with no owner, as an older dbgheapgen made it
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

func newTemp(t *testing.T, c *Cache) *Temp {
	temp, err := c.Temp()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(temp.Remove)
	return temp
}

func TestTempLastsAsLongAsItsOwner(t *testing.T) {
	c := open(t)
	temp := newTemp(t, c)
	c.trim(time.Now().Add(2 * entryLife))
	if _, err := os.Stat(temp.Dir); err != nil {
		t.Error("a folder that is in use was removed:", err)
	}
	if err := temp.owner.Close(); err != nil { // as a kill does
		t.Fatal(err)
	}
	c.trim(time.Now())
	if _, err := os.Stat(temp.Dir); err == nil {
		t.Error("the folder of a killed run was left")
	}
}

func TestEpochLastsOnlyIfKept(t *testing.T) {
	c := open(t)
	take := func(project string) Epoch { return c.TakeEpoch(project, newTemp(t, c)) }
	first := take("a")
	first.Keep()
	if take("b").Word == first.Word {
		t.Error("two projects share an epoch")
	}
	if take("a").Word != first.Word {
		t.Error("a kept epoch was lost")
	}
	if take("a").Word == first.Word {
		t.Error("an epoch that was not put back was used again")
	}
}

func TestFallbackIsGoCache(t *testing.T) {
	goCache := t.TempDir()
	for _, name := range []string{Variable, "HOME", "XDG_CACHE_HOME", "LocalAppData", "home"} {
		t.Setenv(name, "")
	}
	t.Setenv("GOCACHE", goCache)
	t.Setenv("GOTOOLCHAIN", "local")
	if c, err := Open(); err != nil || filepath.Dir(c.dir) != goCache {
		t.Errorf("got %v, %v; want a folder in %s", c, err, goCache)
	}
}
