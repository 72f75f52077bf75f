package leakgate

import "testing"

func TestOptions(t *testing.T) {
	l := leak{lines: []line{{"db/load.go", "example.com/m/db.Store.Load", 42}, {}}, client: true, subtype: 4}
	for i, c := range []struct {
		option Option
		want   bool
	}{
		{IgnoreSite("db/load.go:42"), true}, {IgnoreSite("load.go"), true}, {IgnoreSite("oad.go"), false}, {IgnoreSite("load.go:4"), false},
		{IgnoreFunction("db.(*Store).Load"), true}, {IgnoreFunction("Load"), true}, {IgnoreFunction("Store"), false},
		{IgnoreSubtype(4), true}, {IgnoreSubtype(0), false},
	} {
		if c.option.ignores(l) != c.want {
			t.Errorf("option %d: want %v", i, c.want)
		}
	}
}
