//go:build cgo

package dict

import "testing"

func TestPutGet(t *testing.T) {
	d := New()
	defer d.Close() // without this line, the gate names the C.CString in Put
	d.Put("colour", "green")
	if value, ok := d.Get("colour"); value != "green" || !ok {
		t.Errorf("Get(colour) = %q, %v", value, ok)
	}
	if value, ok := d.Get("shape"); ok {
		t.Errorf("Get(shape) = %q, %v", value, ok)
	}
}
