package wholefile

import (
	"cmp"
	"errors"
	"io"
	"os"
	"testing"
)

func writing(text string, result error) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := io.WriteString(w, text)
		return cmp.Or(err, result)
	}
}

func TestWholeOrNotAtAll(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := Write("f", writing("old", nil)); err != nil {
		t.Fatal(err)
	}
	full := errors.New("the disk is full")
	if err := Write("f", writing("ne", full)); !errors.Is(err, full) {
		t.Errorf("got %v", err)
	}
	entries, _ := os.ReadDir(".")
	if text, _ := os.ReadFile("f"); string(text) != "old" || len(entries) != 1 {
		t.Errorf("the file holds %q, and the folder %v", text, entries)
	}
}

func TestLinkIsFollowed(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := errors.Join(os.WriteFile("f", nil, 0o666), os.Symlink("f", "link")); err != nil {
		t.Skip(err)
	}
	err := Write("link", writing("new", nil))
	if text, _ := os.ReadFile("f"); string(text) != "new" || err != nil {
		t.Errorf("the file holds %q: %v", text, err)
	}
}
