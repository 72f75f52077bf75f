package heapdump

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"unsafe"
)

const header = "go1.7 heap dump\n"

// The kinds of record that are read for their contents.
const (
	tagEnd       = 0
	tagObject    = 1
	tagGoroutine = 4
	tagFrame     = 5
	tagParams    = 6
	tagThread    = 9
	tagMemStats  = 10
)

// skipped spells the other kinds: n is a number, s a string, f a list of fields.
var skipped = map[uint64]string{
	2: "sn", 3: "nnsn", 7: "nnnnn", 8: "nn", 11: "nnnnn", 12: "nsf", 13: "nsf", 14: "nnnnnnn", 15: "nnnnnn",
}

const pieceSize = 1 << 20

// A reader keeps the first error, and gives zeros after it.
type reader struct {
	in       *bufio.Reader
	err      error
	buf      []byte
	pointers []int
}

func read(in io.Reader, v Visitor) error {
	r := &reader{in: bufio.NewReaderSize(in, 64<<10)}
	if string(r.take(len(header))) != header {
		return errors.New("the heap dump is empty, or of an unknown format")
	}
	var goroutine int64
	for r.err == nil {
		switch tag := r.number(); tag {
		case tagEnd, tagMemStats: // only profiles come after the statistics
			return r.err
		case tagObject:
			r.object(v.Object)
		case tagGoroutine:
			r.skip("nn")
			goroutine = int64(r.number())
			r.skip("nnnnnsnnnn")
		case tagFrame:
			r.skip("nnn")
			mem := bytes.Clone(r.take(int(r.number())))
			r.skip("nnn")
			function := string(r.take(int(r.number())))
			if r.fields(); v.Frame != nil {
				v.Frame(goroutine, function, mem, r.pointers)
			}
		case tagParams:
			r.skip("nn")
			from, to := r.number(), r.number()
			if r.skip("ssn"); v.Arenas != nil {
				v.Arenas(uintptr(from), uintptr(to))
			}
		case tagThread:
			m, _, id := r.number(), r.number(), r.number()
			if v.Thread != nil {
				v.Thread(uintptr(m), int(id))
			}
		default:
			if skipped[tag] == "" {
				return fmt.Errorf("the heap dump has a record of the unknown kind %d", tag)
			}
			r.skip(skipped[tag])
		}
	}
	return fmt.Errorf("the heap dump is cut short: %w", r.err)
}

func (r *reader) object(visit func(mem []byte, hasPointers bool)) {
	if visit == nil {
		r.skip("nsf")
		return
	}
	addr := uintptr(r.number())
	size := int(r.number())
	for ; size > pieceSize && r.err == nil; size -= pieceSize {
		visit(r.take(pieceSize), true)
	}
	mem := r.take(size)
	if r.fields(); len(r.pointers) > 0 {
		clearBarrierLog(addr, mem)
	}
	visit(mem, len(r.pointers) > 0)
}

// clearBarrierLog blanks the buffer in which a processor logs the pointers that are
// overwritten during a collection, if the object at addr has one. The runtime never
// clears it, so it holds pointers that the program has long dropped. It is known by
// the two words before it: the address of its next entry, and that of its end.
func clearBarrierLog(addr uintptr, mem []byte) {
	const word = int(unsafe.Sizeof(addr))
	const logSize, largestProcessor = 512 * word, 32 << 10
	if len(mem) > largestProcessor {
		return
	}
	for i := 2 * word; i+logSize <= len(mem); i += word {
		from, to := addr+uintptr(i), addr+uintptr(i+logSize)
		if next := Word(mem[i-2*word:]); Word(mem[i-word:]) == to && from <= next && next <= to {
			clear(mem[i : i+logSize])
			return
		}
	}
}

func (r *reader) number() uint64 {
	n, err := binary.ReadUvarint(r.in)
	if r.err = cmp.Or(r.err, err); r.err != nil {
		return 0
	}
	return n
}

func (r *reader) take(n int) []byte {
	r.buf = slices.Grow(r.buf[:0], n)[:n]
	_, err := io.ReadFull(r.in, r.buf)
	r.err = cmp.Or(r.err, err)
	return r.buf
}

func (r *reader) fields() {
	for r.pointers = r.pointers[:0]; r.number() != 0; {
		r.pointers = append(r.pointers, int(r.number()))
	}
}

func (r *reader) skip(items string) {
	for _, item := range items {
		switch item {
		case 'n':
			r.number()
		case 's':
			_, err := r.in.Discard(int(r.number()))
			r.err = cmp.Or(r.err, err)
		case 'f':
			r.fields()
		}
	}
}
