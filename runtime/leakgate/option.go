package leakgate

import (
	"strconv"
	"strings"
)

// An Option names blocks that are not leaks. Damage to them is still reported.
type Option struct {
	ignores func(leak) bool
}

type leak struct {
	lines   []line // the blamed one, and the others that its report shows
	client  bool
	subtype uint16
}

type line struct {
	file, function string
	number         int
}

// IgnoreSite ignores the blocks allocated at a site, written as reports write it:
// "db/load.go:42". Leading folders may be left out, and so may the line, for a
// whole file.
func IgnoreSite(site string) Option {
	return anyLine(func(l line) bool {
		return hasTail(l.file, site, "/") || hasTail(l.file+":"+strconv.Itoa(l.number), site, "/")
	})
}

// IgnoreFunction ignores the blocks allocated in a function or through a helper:
// "import/path.Func", "import/path.Type.Method", or "C.name" for the C function that
// calls malloc. Any leading part may be left out.
func IgnoreFunction(name string) Option {
	name = strings.NewReplacer("(", "", "*", "", ")", "").Replace(name)
	return anyLine(func(l line) bool { return hasTail(l.function, name, "/") || hasTail(l.function, name, ".") })
}

// IgnoreSubtype ignores the Client blocks of a subtype.
func IgnoreSubtype(subtype uint16) Option {
	return Option{func(l leak) bool { return l.client && l.subtype == subtype }}
}

func anyLine(match func(line) bool) Option {
	return Option{func(l leak) bool {
		for _, candidate := range l.lines {
			if candidate.file != "" && match(candidate) {
				return true
			}
		}
		return false
	}}
}

func hasTail(s, tail, separator string) bool { return strings.HasSuffix(separator+s, separator+tail) }
