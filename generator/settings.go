package generator

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const settingsVariable = "DBGHEAP"

// settings are the key=value fields of DBGHEAP. It is the runtime that checks them.
type settings struct {
	fields   []string
	jsonFile string // absolute, or ""
}

// readSettings makes the json file relative to where the user stands, since each
// test runs in its own package's folder.
func readSettings() settings {
	s := settings{fields: strings.FieldsFunc(os.Getenv(settingsVariable), func(r rune) bool { return r == ',' })}
	if name := s.get("json"); name != "" {
		if s.jsonFile, _ = filepath.Abs(name); !strings.Contains(s.jsonFile, ",") {
			s.set("json", s.jsonFile)
		}
	}
	return s
}

// get returns the last value of a key, or "".
func (s *settings) get(key string) string {
	for _, field := range slices.Backward(s.fields) {
		if value, ok := strings.CutPrefix(strings.TrimSpace(field), key+"="); ok {
			return value
		}
	}
	return ""
}

// isOn reports whether a key has a value other than 0.
func (s *settings) isOn(key string) bool { return strings.TrimLeft(s.get(key), "0") != "" }

func (s *settings) set(key, value string) {
	s.fields = slices.DeleteFunc(s.fields, func(field string) bool { return strings.HasPrefix(strings.TrimSpace(field), key+"=") })
	s.fields = append(s.fields, key+"="+value)
}

// environ returns the variable for a process's environment, if it has any field.
func (s *settings) environ() []string {
	if len(s.fields) == 0 {
		return nil
	}
	return []string{settingsVariable + "=" + strings.Join(s.fields, ",")}
}
