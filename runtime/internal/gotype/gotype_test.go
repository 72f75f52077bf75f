package gotype

import (
	"bytes"
	"reflect"
	"sync"
	"testing"
	"unsafe"

	"github.com/dbgheap/dbgheap/runtime/internal/poison"
)

type mixed struct {
	n    uint32
	next *mixed
	mu   sync.Mutex
	tag  byte
}

func memoryOf(m *mixed) []byte { return unsafe.Slice((*byte)(unsafe.Pointer(m)), unsafe.Sizeof(*m)) }

func TestPaintSparesPointers(t *testing.T) {
	l, m := Of(reflect.TypeFor[mixed]()), new(mixed)
	image := l.Paint(memoryOf(m), &poison.Freed)
	if !l.Pointers || m.next != nil || m.n != 0xDDDDDDDD || m.tag != 0xDD || !bytes.Equal(image, memoryOf(m)) {
		t.Errorf("painted % X", memoryOf(m))
	}
}

func TestSnapshotSparesLocks(t *testing.T) {
	var seal poison.Seal
	m := new(mixed)
	seal.Start(nil, len(memoryOf(m)))
	Of(reflect.TypeFor[mixed]()).Snapshot(&seal, memoryOf(m), "")
	m.mu.Lock()
	defer m.mu.Unlock()
	if seal.Check() != nil {
		t.Error("taking the lock is damage")
	}
	if m.tag++; seal.Check() == nil {
		t.Error("a write is no damage")
	}
}

func TestSubtype(t *testing.T) {
	type client int
	SetSubtype(reflect.TypeFor[client]().PkgPath(), "client", 4)
	if with, without := Of(reflect.TypeFor[client]()), Of(reflect.TypeFor[int]()); with.Subtype != 4 || without.Subtype != -1 {
		t.Error(with.Subtype, without.Subtype)
	}
}
