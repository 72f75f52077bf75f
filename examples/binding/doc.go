// Package binding is a small binding of libxml2. It leaks on purpose, and
// docs/tutorial.md finds and mends the leak.
package binding

// #cgo pkg-config: libxml-2.0
// #include <stdlib.h>
// #include <libxml/parser.h>
// static void release(xmlChar *p) { xmlFree(p); }
import "C"

import (
	"errors"
	"unsafe"
)

func init() { C.xmlInitParser() }

// Doc is a parsed XML document. Close frees it.
type Doc struct{ c C.xmlDocPtr }

// Parse reads an XML document.
func Parse(source string) (*Doc, error) {
	text := C.CString(source)
	defer C.free(unsafe.Pointer(text))
	doc := C.xmlReadMemory(text, C.int(len(source)), nil, nil, C.XML_PARSE_NONET)
	if doc == nil {
		return nil, errors.New("the document is not XML")
	}
	return &Doc{doc}, nil
}

// Close frees the document.
func (d *Doc) Close() { C.xmlFreeDoc(d.c) }

// Text returns the document's text, without its tags.
func (d *Doc) Text() string {
	text := C.xmlNodeGetContent(C.xmlDocGetRootElement(d.c))
	defer C.release(text)
	return C.GoString((*C.char)(unsafe.Pointer(text)))
}

// Attr returns an attribute of the root element, or "" if there is none.
func (d *Doc) Attr(name string) string {
	key := C.CString(name)
	defer C.free(unsafe.Pointer(key))
	root := C.xmlDocGetRootElement(d.c)
	value := C.xmlGetProp(root, (*C.xmlChar)(unsafe.Pointer(key)))
	return C.GoString((*C.char)(unsafe.Pointer(value)))
}
