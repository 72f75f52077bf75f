package generator

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const settingsVariable = "DBGHEAP"

// settings are the key=value fields of DBGHEAP. It is the runtime that checks them.
type settings struct{ fields []string }

func readSettings() settings {
	return settings{strings.FieldsFunc(os.Getenv(settingsVariable), func(r rune) bool { return r == ',' })}
}

// anchor makes a key's path relative to where the user stands, since each test runs
// in its own package's folder. A value cannot hold a comma.
func (s *settings) anchor(key string) {
	if name := s.get(key); name != "" {
		if abs, err := filepath.Abs(name); err == nil && !strings.Contains(abs, ",") {
			s.set(key, abs)
		}
	}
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
