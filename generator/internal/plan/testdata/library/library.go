package library

import "runtime/cgo"

func New() cgo.Handle {
	return cgo.NewHandle(1) // want wrapped runtime/cgo.NewHandle noleak; skipped: is not called in this package
}
