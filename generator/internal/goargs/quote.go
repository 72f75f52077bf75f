package goargs

import (
	"slices"
	"strings"
)

// Split divides s into words as the go command does: at spaces, outside of quotes
// that start a word.
func Split(s string) (words []string) {
	for s = strings.TrimSpace(s); s != ""; s = strings.TrimSpace(s) {
		var word string
		if s[0] == '"' || s[0] == '\'' {
			word, s, _ = strings.Cut(s[1:], s[:1])
		} else {
			word = strings.Fields(s)[0]
			s = s[len(word):]
		}
		words = append(words, word)
	}
	return words
}

// Join is the reverse of Split.
func Join(words ...string) string {
	quoted := slices.Clone(words)
	for i, word := range words {
		isPlain := len(strings.Fields(word)) == 1 && strings.TrimSpace(word) == word && !strings.ContainsAny(word[:1], `'"`)
		switch {
		case isPlain:
		case strings.Contains(word, "'"):
			quoted[i] = `"` + word + `"`
		default:
			quoted[i] = "'" + word + "'"
		}
	}
	return strings.Join(quoted, " ")
}
