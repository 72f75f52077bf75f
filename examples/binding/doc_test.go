package binding

import "testing"

const book = `<book author="Ada Lovelace">Notes</book>`

func TestText(t *testing.T) {
	doc, err := Parse(book)
	if err != nil {
		t.Fatal(err)
	}
	defer doc.Close()
	if text := doc.Text(); text != "Notes" {
		t.Errorf("the text is %q", text)
	}
}

func TestAttr(t *testing.T) {
	doc, err := Parse(book)
	if err != nil {
		t.Fatal(err)
	}
	defer doc.Close()
	if author := doc.Attr("author"); author != "Ada Lovelace" {
		t.Errorf("the author is %q", author)
	}
}
