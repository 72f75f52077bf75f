package toolexec

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"testing/fstest"
)

func TestEmbedOriginals(t *testing.T) {
	name := filepath.Join(t.TempDir(), "embedcfg")
	config := embedConfig{
		Patterns: map[string][]string{"*": {"a.go", "added.go", "b.txt"}},
		Files:    map[string]string{"a.go": "1_a.go", "added.go": "2_added.go", "b.txt": "b.txt"},
	}
	c := Config{Originals: map[string]string{"1_a.go": "a.go", "2_added.go": ""}}
	var got embedConfig
	if err := errors.Join(writeJSON(name, config), c.embedOriginals(name), readJSON(name, &got)); err != nil {
		t.Fatal(err)
	}
	if want := "{map[*:[a.go b.txt]] map[a.go:a.go b.txt:b.txt]}"; fmt.Sprint(got) != want {
		t.Errorf("got %v, want %s", got, want)
	}
}

func TestCoverCountsOnlyTheUsersCode(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.CopyFS(".", fstest.MapFS{
		"list":       {Data: []byte("vars.out\na.out\nb.out\nadded.out\n")},
		"config":     {Data: []byte("{}")},
		"vars.out":   {},
		"a.go":       {Data: []byte("package p // original\n")},
		"1_a.go":     {Data: []byte("package p // rewritten\n")},
		"b.go":       {Data: []byte("package p // untouched\n")},
		"2_added.go": {Data: []byte("package p // support\n")},
	}); err != nil {
		t.Fatal(err)
	}
	c := Config{
		Replace:   map[string]string{"a.go": "1_a.go", "added.go": "2_added.go"},
		Originals: map[string]string{"1_a.go": "a.go", "2_added.go": ""},
	}
	var counted []byte
	status, err := c.cover([]string{"cover", "-pkgcfg", "config", "-outfilelist", "list", "a.go", "b.go", "added.go"}, "list", func(command []string) (int, error) {
		for _, name := range command[5:] {
			text, err := os.ReadFile(name)
			if err != nil {
				return 0, err
			}
			counted = append(counted, text...)
		}
		return 0, nil
	})
	const rest = "package p // untouched\npackage p\n" // the tool runs for the table, and then for the code
	if want := "package p // original\n" + rest + "package p // rewritten\n" + rest; string(counted) != want || status != 0 || err != nil {
		t.Errorf("the tool was given %q: %d, %v", counted, status, err)
	}
	if text, _ := os.ReadFile("added.out"); string(text) != "//line added.go:1:1\npackage p // support\n" {
		t.Errorf("the support file became %q", text)
	}
}
