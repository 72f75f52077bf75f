package main

// #cgo pkg-config: libxml-2.0
// #include <libxml/parser.h>
import "C"

import (
	"errors"
	"unsafe"
)

func init() { C.xmlInitParser() }

// textOf returns the text of an XML document, without its tags.
func textOf(source []byte) (string, error) {
	const options = C.XML_PARSE_NONET | C.XML_PARSE_NOERROR | C.XML_PARSE_NOWARNING
	start := (*C.char)(unsafe.Pointer(unsafe.SliceData(source)))
	doc := C.xmlReadMemory(start, C.int(len(source)), nil, nil, options)
	if doc == nil {
		return "", errors.New("the document is not XML")
	}
	defer C.xmlFreeDoc(doc)

	// The leak: this is a copy, which the caller has to free.
	text := C.xmlNodeGetContent(C.xmlDocGetRootElement(doc))
	return C.GoString((*C.char)(unsafe.Pointer(text))), nil
}
