// Package lib is a dependency that is not rewritten.
package lib

import "sync"

type Buf struct{ Data [16]byte }

func New() *Buf      { return new(Buf) }
func Free(b *Buf)    {}
func (b *Buf) Free() {}

func Recycle(p *sync.Pool, v interface{}) { p.Put(v) }
