// Service answers each XML document that is posted to it with the number of its words.
// It leaks on purpose, and docs/services.md finds the line. It listens on loopback only.
package main

import (
	"flag"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	_ "net/http/pprof"
	"strings"
)

const maxDocument = 1 << 20

func main() {
	port := flag.String("port", "6060", "the port to listen on, at 127.0.0.1")
	flag.Parse()
	http.HandleFunc("POST /words", countWords)
	log.Fatal(http.ListenAndServe(net.JoinHostPort("127.0.0.1", *port), nil))
}

func countWords(w http.ResponseWriter, r *http.Request) {
	source, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxDocument))
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	text, err := textOf(source)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	fmt.Fprintln(w, len(strings.Fields(text)))
}
