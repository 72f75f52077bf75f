// Package directive parses //dbgheap: comments and the flags that mirror them.
package directive

import (
	"errors"
	"fmt"
	"go/token"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A Verb is the word after "dbgheap:".
type Verb string

// The verbs.
const (
	Helper  Verb = "helper"
	Client  Verb = "client"
	Ignore  Verb = "ignore"
	Gate    Verb = "gate"
	Alloc   Verb = "alloc"
	Realloc Verb = "realloc"
	Free    Verb = "free"
	Pool    Verb = "pool"
)

// AllPools is the target that stands for every sync.Pool.
const AllPools = "all"

var options = map[Verb][]string{
	Helper:  {"client=N"},
	Client:  nil,
	Ignore:  nil,
	Gate:    nil,
	Alloc:   {"client=N", "noleak", "hold", "guard", "block=NAME", "field=NAME", "size=NAME"},
	Realloc: {"client=N", "block=NAME", "field=NAME", "size=NAME"},
	Free:    {"block=NAME", "field=NAME"},
	Pool:    {"leaks", "hold", "off"},
}

// A Directive is one comment or flag.
type Directive struct {
	Verb   Verb
	Target string // "" for the declaration that it stands on

	HasClient                       bool
	Client                          uint16
	NoLeak, Hold, Guard, Leaks, Off bool

	// These are set, besides Target, for "-ignore file.go:LINE".
	File string
	Line int

	// These name parameters or results, or give their positions from 1.
	Block, Field string
	Size         []string // factors
}

// ParseComment parses a comment, with its slashes. It returns nil for one that
// is not a directive and does not look like an attempt at one.
func ParseComment(text string) (*Directive, error) {
	body, ok := strings.CutPrefix(text, "//dbgheap:")
	if !ok || strings.HasPrefix(body, " ") || strings.HasPrefix(body, "\t") {
		return nil, nearMiss(text, ok)
	}
	return parseBody(body)
}

func parseBody(body string) (*Directive, error) {
	body, _, _ = strings.Cut(body, "//") // a reason may follow
	words := strings.Fields(body)
	if len(words) == 0 {
		words = []string{""}
	}
	return parse(Verb(words[0]), words[1:])
}

// commentStart splits a comment into what may be a wrong spelling of "//dbgheap:",
// and the rest. One that goes on with another // shows code, and does not match.
var commentStart = regexp.MustCompile(`(?s)^/[/*]/?(\s*)(?:go:|[+@#!])?(\pL{5,10}|dbg[-_ ]heap)(\s*[^\pL\pN\s]{0,2}\s*)(\pL.*?)(?:\*/)?$`)

// nearMiss returns an error for a comment that would be a directive but for its start.
func nearMiss(text string, prefixed bool) error {
	body, isAttempt := strings.TrimPrefix(text, "//dbgheap:"), prefixed
	if start := strings.ToLower(text[:min(len(text), 24)]); !strings.Contains(start, "db") && !strings.Contains(start, "heap") {
		return nil // as for nearly every comment
	}
	if parts := commentStart.FindStringSubmatch(text); parts != nil && !prefixed {
		indent, name, separator := parts[1], strings.ToLower(parts[2]), parts[3]
		body = parts[4]
		_, err := parseBody(body)
		isOurName := distance(name, "dbgheap") <= 2 || name == "dbgheapgen"
		// Prose starts with a space, so without one a doubtful verb is enough.
		hasSlipInVerb := indent == "" && name == "dbgheap" && nearestVerb(strings.Fields(body)[0]) != ""
		isAttempt = isOurName && separator != "" && (err == nil || hasSlipInVerb)
	}
	if joined, ok := strings.CutPrefix(text, "//dbgheap"); ok && !isAttempt {
		_, err := parseBody(joined)
		body, isAttempt = joined, err == nil
	}
	if !isAttempt {
		return nil
	}
	return fmt.Errorf("this comment is not read as a directive; write //dbgheap:%s, with a colon and no spaces around dbgheap", strings.TrimSpace(body))
}

var site = regexp.MustCompile(`^(.+\.go):(\d+):?$`)

// ParseFlag parses the value of a flag: NAME[,option...], or for ignore, file.go:LINE.
func ParseFlag(verb Verb, value string) (*Directive, error) {
	if parts := site.FindStringSubmatch(value); parts != nil && verb == Ignore {
		line, err := strconv.Atoi(parts[2])
		if err != nil || line == 0 {
			return nil, fmt.Errorf("%s is no line number; give the site as a report prints it", parts[2])
		}
		return &Directive{Verb: verb, Target: value, File: path.Clean(filepath.ToSlash(parts[1])), Line: line}, nil
	}
	d, err := parse(verb, strings.Split(value, ","))
	if err == nil && d.Target == "" {
		return nil, errors.New("the name is missing; give import/path.Func, import/path.Type.Method or C.name")
	}
	return d, err
}

func parse(verb Verb, words []string) (*Directive, error) {
	allowed, ok := options[verb]
	if !ok {
		return nil, unknownVerb(verb)
	}
	d := &Directive{Verb: verb}
	if verb == Client {
		if len(words) != 1 {
			return nil, errors.New("//dbgheap:client takes one number; write //dbgheap:client N")
		}
		return d, d.setClient(words[0])
	}
	if len(words) > 0 && verb != Gate && (isTarget(words[0]) || verb == Pool && words[0] == AllPools) {
		d.Target, words = strings.NewReplacer("(*", "", "(", "", ")", "").Replace(words[0]), words[1:]
	}
	var seen []string
	for _, word := range words {
		key, value, hasValue := strings.Cut(word, "=")
		known := slices.ContainsFunc(allowed, func(option string) bool {
			name, _, wantsValue := strings.Cut(option, "=")
			return name == key && wantsValue == hasValue
		})
		switch {
		case !known && len(allowed) == 0:
			return nil, fmt.Errorf("%s takes no option %q; name a target as import/path.Func, and put a reason after another //", verb, word)
		case !known:
			return nil, fmt.Errorf("%s has no option %q; its options are %s, after any import/path.Name", verb, word, strings.Join(allowed, ", "))
		case slices.Contains(seen, key):
			return nil, fmt.Errorf("option %s is given twice; keep one", key)
		}
		seen = append(seen, key)
		if err := d.set(key, value); err != nil {
			return nil, err
		}
	}
	if d.Off && len(seen) > 1 {
		return nil, errors.New("a pool that is off takes no other option; keep either off or the others")
	}
	if d.Off && d.Target == AllPools {
		return nil, errors.New("off leaves one pool out of all; name that pool")
	}
	if d.Hold && d.Guard {
		d.Hold = false // guarded blocks rest in quarantine anyway
	}
	return d, nil
}

func isTarget(word string) bool {
	dot := strings.LastIndexByte(word, '.')
	return dot > 0 && !strings.Contains(word, "=") && token.IsIdentifier(word[dot+1:])
}

func (d *Directive) set(key, value string) error {
	names := []string{value}
	switch key {
	case "client":
		return d.setClient(value)
	case "block":
		d.Block = value
	case "field":
		d.Field = value
	case "size":
		names = strings.Split(value, "*")
		d.Size = names
	default:
		*map[string]*bool{"noleak": &d.NoLeak, "hold": &d.Hold, "guard": &d.Guard, "leaks": &d.Leaks, "off": &d.Off}[key] = true
		return nil
	}
	for _, name := range names {
		if n, err := strconv.Atoi(name); !token.IsIdentifier(name) && (err != nil || n < 1) {
			return fmt.Errorf("%s=%q names nothing; give a name, or a position from 1", key, value)
		}
	}
	return nil
}

func (d *Directive) setClient(value string) error {
	base := 10 // so that 010 is ten
	if digits, ok := strings.CutPrefix(value, "0x"); ok {
		value, base = digits, 16
	}
	n, err := strconv.ParseUint(value, base, 16)
	if err != nil {
		return fmt.Errorf("client subtype %q is not valid; use a number from 0 to 65535", value)
	}
	d.HasClient, d.Client = true, uint16(n)
	return nil
}

// nearestVerb returns the verb that a word may be a slip for, or "".
func nearestVerb(word string) Verb {
	for _, known := range []Verb{Helper, Client, Ignore, Gate, Alloc, Realloc, Free, Pool} {
		if len(word) < 10 && distance(strings.ToLower(word), string(known)) <= 2 {
			return known
		}
	}
	return ""
}

func unknownVerb(verb Verb) error {
	if known := nearestVerb(string(verb)); known != "" {
		return fmt.Errorf("unknown directive %q; did you mean //dbgheap:%s?", "dbgheap:"+verb, known)
	}
	return fmt.Errorf("unknown directive %q; use helper, client, ignore, gate, alloc, realloc, free or pool", "dbgheap:"+verb)
}

// distance counts the edits that turn one short word into another.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
