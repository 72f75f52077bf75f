package baseline

import (
	"regexp"
	"strconv"
	"strings"
)

// unstable matches the parts of a C function's name that differ between builds: the
// prefix of cgo's wrapper, the suffix of a copy that the optimiser made, and Rust's hash.
var unstable = regexp.MustCompile(`^_cgo_[0-9a-f]+_C2?func_|(\.(cold|part|isra|constprop|lto_priv|llvm|\d+))+$| \[clone .*$|::h[0-9a-f]{16}$|17h[0-9a-f]{16}E$`)

func stableCName(name string) string { return unstable.ReplaceAllString(name, "") }

// sameCFunc reports whether two names may be those of one C function. Only dbgheapgen
// can demangle a name, and a program without symbols has none.
func sameCFunc(a, b string) bool {
	a, b = stableCName(a), stableCName(b)
	switch {
	case a == "" || b == "":
		return true
	case isMangled(a) == isMangled(b):
		return a == b
	case isMangled(b):
		a, b = b, a
	}
	// A mangled name spells each identifier after its length, but an operator in code.
	own := ownName(b)
	return strings.Contains(b, "operator") || strings.Contains(a, strconv.Itoa(len(own))+own)
}

func isMangled(name string) bool {
	return strings.HasPrefix(name, "_Z") || strings.HasPrefix(name, "__Z") || strings.HasPrefix(name, "_R")
}

var (
	innermostBrackets = regexp.MustCompile(`<[^<>]*>|\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\}`)
	lastIdentifier    = regexp.MustCompile(`(\w+)(?: const| volatile|\W)*$`)
)

// ownName returns "get" for "T ns::Box<T>::get(int) const".
func ownName(demangled string) string {
	for innermostBrackets.MatchString(demangled) {
		demangled = innermostBrackets.ReplaceAllString(demangled, "")
	}
	if m := lastIdentifier.FindStringSubmatch(demangled); m != nil {
		return m[1]
	}
	return demangled
}
