package pools

import "strconv"

type encoder struct {
	buf, scratch, digits, kept            []byte
	input, handedOut, pointedAt, Exported []byte
}

type copied struct{ buf []byte }

func newEncoder() *encoder { return &encoder{scratch: make([]byte, 8)} }

func (e *encoder) run(other *encoder, input []byte) []byte {
	e.buf = append(e.buf[:0], input...)
	e.digits = strconv.AppendInt(e.digits[:0], 1, 10)
	e.kept = e.kept[:0]
	e.kept = other.kept[:0]
	e.input = input[:0]
	e.handedOut = make([]byte, 8)
	_ = &e.pointedAt
	e.Exported = e.Exported[:0]
	return e.handedOut
}

func put(e *encoder, c *copied) {
	plain.Put(e) // want pool plain owned=buf,scratch,digits
	c.buf = c.buf[:0]
	_ = *c
	plain.Put(c) // want pool plain
}
