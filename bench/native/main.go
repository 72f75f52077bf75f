// Native times work in which C does the allocating. Its argument names the work, and
// it prints the nanoseconds for each unit. The same text is built plain and by dbgheapgen.
package main

/*
#cgo pkg-config: libxml-2.0 sqlite3
#include <libxml/parser.h>
#include <pthread.h>
#include <sqlite3.h>
#include <stdlib.h>

static void *pairs(void *n) {
	for (long i = 0; i < (long)n; i++) {
		void *volatile p = malloc(64);
		free(p);
	}
	return NULL;
}

static void pairs_on(int threads, long n) {
	pthread_t others[64];
	for (int i = 1; i < threads; i++)
		pthread_create(&others[i], NULL, pairs, (void *)n);
	pairs((void *)n);
	for (int i = 1; i < threads; i++)
		pthread_join(others[i], NULL);
}

static int parse(_GoString_ text) {
	xmlDocPtr doc = xmlReadMemory(_GoStringPtr(text), _GoStringLen(text), NULL, NULL, 0);
	xmlFreeDoc(doc);
	return doc != NULL;
}

static int database(int rows) {
	sqlite3 *db;
	int failed = sqlite3_open(":memory:", &db) || sqlite3_exec(db, "create table t(id integer primary key, name text)", NULL, NULL, NULL);
	for (int i = 0; i < rows && !failed; i++) {
		char sql[100];
		sqlite3_snprintf(sizeof sql, sql, "insert into t values(%d, 'name %d'); select name from t where id = %d", i, i, i / 2);
		failed = sqlite3_exec(db, sql, NULL, NULL, NULL);
	}
	return sqlite3_close(db) == 0 && !failed;
}

static void **volatile chain;

static void extend(long n) {
	while (n--) {
		void **link = calloc(1, 64);
		*link = chain;
		chain = link;
	}
}
*/
import "C"

import (
	"fmt"
	"io"
	"log"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/dbgheap/dbgheap/runtime/dbgheap"
)

func main() {
	document := "<list>" + strings.Repeat(`<item id="12345" kind="plain"><name>some name</name><note>a few words of text here</note></item>`+"\n", 1030) + "</list>"
	switch work := os.Args[1]; work {
	case "pair", "two":
		const n = 4_000_000
		timed(n, func() { C.pairs_on(map[string]C.int{"pair": 1, "two": 2}[work], n) })
	case "xml":
		const n = 150
		timed(n, func() {
			for range n {
				must(C.parse(document))
			}
		})
	case "sqlite":
		timed(1, func() { must(C.database(40_000)) })
	default:
		n, err := strconv.Atoi(work)
		if err != nil {
			log.Fatal("want pair, two, xml, sqlite or a number of blocks")
		}
		scale(n)
	}
}

func must(ok C.int) {
	if ok == 0 {
		log.Fatal("the library failed")
	}
}

// timed runs f once to warm the heap, and once against the clock.
func timed(units int, f func()) {
	f()
	start := time.Now()
	f()
	fmt.Println(float64(time.Since(start)) / float64(units))
}

// scale keeps n blocks in a chain that the search for leaks has to follow to its end.
// It prints how long a profile takes, the longest that this holds up a goroutine that
// allocates, and the time at which main returns; all in nanoseconds.
func scale(n int) {
	C.extend(C.long(n))
	blocks := make([][]byte, n)
	for i := range blocks {
		blocks[i] = dbgheap.Malloc(64)
	}
	done := make(chan time.Duration, 1)
	go func() {
		start := time.Now()
		if err := dbgheap.WriteProfile(io.Discard); err != nil {
			log.Fatal(err)
		}
		done <- time.Since(start)
	}()
	var pause time.Duration
	for len(done) == 0 {
		start := time.Now()
		dbgheap.Free(dbgheap.Malloc(64))
		C.pairs_on(1, 1)
		pause = max(pause, time.Since(start))
	}
	for _, b := range blocks {
		dbgheap.Free(b)
	}
	fmt.Println(int64(<-done), int64(pause), time.Now().UnixNano())
}
