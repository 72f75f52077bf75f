// Package profile writes heap profiles in pprof's format. It encodes the protocol
// buffer itself, since the runtime imports only the standard library.
package profile

import (
	"cmp"
	"compress/gzip"
	"encoding/binary"
	"io"
	"time"
)

// A Frame is one line of Go or C. Any part may be unknown.
type Frame struct {
	Func, File string
	Line       int
}

// A Sample is the totals of one call stack. If blocks were sampled, the caller has
// scaled them to estimates for the whole heap.
type Sample struct {
	Stack                                              []Frame // leaf first
	AllocObjects, AllocBytes, InUseObjects, InUseBytes int64
}

// The numbers of the fields in pprof's profile.proto, by message.
const (
	profileSampleType, profileSample, profileMapping, profileLocation = 1, 2, 3, 4
	profileFunction, profileString, profileTime                       = 5, 6, 9
	profilePeriodType, profilePeriod, profileDefaultSampleType        = 11, 12, 14

	valueType, valueUnit                                             = 1, 2
	sampleLocations, sampleValues                                    = 1, 2
	mappingID, mappingHasFunctions, mappingHasFiles, mappingHasLines = 1, 7, 8, 9
	locationID, locationMapping, locationLine                        = 1, 2, 4
	lineFunction, lineNumber                                         = 1, 2
	functionID, functionName, functionSystemName, functionFile       = 1, 2, 3, 4
)

// onlyMapping is the id of a mapping that says that all frames have their names, so
// that pprof looks for no binary.
const onlyMapping = 1

// Write writes a gzipped profile with the sample types of Go's heap profile. The
// period is the mean number of bytes between samples, or 1 if all blocks count.
func Write(w io.Writer, samples []Sample, period int64) error {
	e := &encoder{strings: map[string]int64{}, functions: map[Frame]int64{}, locations: map[Frame]int64{}}
	e.stringIndex("") // the format wants it first
	for _, t := range [][2]string{{"alloc_objects", "count"}, {"alloc_space", "bytes"}, {"inuse_objects", "count"}, {"inuse_space", "bytes"}} {
		e.add(profileSampleType, e.valueType(t[0], t[1]))
	}
	e.add(profilePeriodType, e.valueType("space", "bytes"))
	e.add(profileMapping, message{}.number(mappingID, onlyMapping).number(mappingHasFunctions, 1).number(mappingHasFiles, 1).number(mappingHasLines, 1))
	shownFirst := e.stringIndex("inuse_space")
	e.out = e.out.number(profileDefaultSampleType, shownFirst).number(profilePeriod, period).number(profileTime, time.Now().UnixNano())

	zipped, _ := gzip.NewWriterLevel(w, gzip.BestSpeed) // only a bad level fails
	for _, s := range samples {
		e.sample(s)
		if _, err := zipped.Write(e.out); err != nil {
			return err
		}
		e.out = e.out[:0]
	}
	_, err := zipped.Write(e.out)
	return cmp.Or(err, zipped.Close())
}

// An encoder adds each string, function and location to out when it is first used.
type encoder struct {
	out       message
	strings   map[string]int64
	functions map[Frame]int64 // by a frame with no line
	locations map[Frame]int64
}

func (e *encoder) add(field int, content message) { e.out = e.out.bytes(field, content) }

func (e *encoder) sample(s Sample) {
	stack := s.Stack
	if len(stack) == 0 {
		stack = []Frame{{}} // or pprof would show it in no row
	}
	var m message
	for _, frame := range stack {
		m = m.number(sampleLocations, e.location(frame))
	}
	for _, value := range []int64{s.AllocObjects, s.AllocBytes, s.InUseObjects, s.InUseBytes} {
		m = m.number(sampleValues, value)
	}
	e.add(profileSample, m)
}

func (e *encoder) valueType(kind, unit string) message {
	return message{}.number(valueType, e.stringIndex(kind)).number(valueUnit, e.stringIndex(unit))
}

func (e *encoder) stringIndex(s string) int64 {
	index, known := e.strings[s]
	if !known {
		index = int64(len(e.strings))
		e.strings[s] = index
		e.add(profileString, message(s))
	}
	return index
}

func (e *encoder) location(f Frame) int64 {
	if e.locations[f] == 0 {
		e.locations[f] = int64(len(e.locations) + 1)
		line := message{}.number(lineFunction, e.function(Frame{Func: f.Func, File: f.File})).number(lineNumber, int64(f.Line))
		e.add(profileLocation, message{}.number(locationID, e.locations[f]).number(locationMapping, onlyMapping).bytes(locationLine, line))
	}
	return e.locations[f]
}

func (e *encoder) function(f Frame) int64 {
	if e.functions[f] == 0 {
		e.functions[f] = int64(len(e.functions) + 1)
		// pprof demangles a name that is the same as the system's.
		name := e.stringIndex(cmp.Or(f.Func, f.File, "unknown"))
		e.add(profileFunction, message{}.number(functionID, e.functions[f]).
			number(functionName, name).number(functionSystemName, name).number(functionFile, e.stringIndex(f.File)))
	}
	return e.functions[f]
}

// A message is the encoded fields of a protocol buffer.
type message []byte

func (m message) key(field, wireType int) message {
	return binary.AppendUvarint(m, uint64(field<<3|wireType))
}

func (m message) number(field int, n int64) message {
	const varint = 0
	return binary.AppendUvarint(m.key(field, varint), uint64(n))
}

func (m message) bytes(field int, content []byte) message {
	const lengthFirst = 2
	return append(binary.AppendUvarint(m.key(field, lengthFirst), uint64(len(content))), content...)
}
