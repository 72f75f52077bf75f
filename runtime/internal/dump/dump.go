// Package dump prints blocks and statistics in the CRT's layout.
package dump

import (
	"bytes"
	"fmt"
	"io"
	"strconv"
	"sync/atomic"

	"github.com/dbgheap/dbgheap/runtime/finding"
	"github.com/dbgheap/dbgheap/runtime/internal/heap"
	"github.com/dbgheap/dbgheap/runtime/internal/ledger"
	"github.com/dbgheap/dbgheap/runtime/internal/report"
	"github.com/dbgheap/dbgheap/runtime/internal/site"
)

// Client prints a Client block in place of its Data line, if it is set.
var Client atomic.Pointer[func(io.Writer, heap.Info)]

// Statistics prints the seven lines of _CrtMemDumpStatistics.
func Statistics(b ledger.Totals) {
	var text []byte
	for t, name := range []string{"Free", "Normal", "CRT", "Ignore", "Client"} {
		text = fmt.Appendf(text, "%d bytes in %d %s Blocks.\n", b.Sizes[t], b.Counts[t], name)
	}
	text = fmt.Appendf(text, "Largest number used: %d bytes.\nTotal allocations: %d bytes.\n", b.HighWater, b.Total)
	report.Dump(string(text))
}

// Since prints the blocks that are newer than a request number.
func Since(request int64) { objects("", list(request)) }

// Leaks prints all blocks under a banner, if there are any.
func Leaks() bool {
	blocks := list(0)
	if len(blocks) > 0 {
		objects("Detected memory leaks!\n", blocks)
	}
	return len(blocks) > 0
}

func list(since int64) []heap.Info {
	if heap.Process.Flags()&ledger.CheckCRT != 0 {
		return heap.Process.List(since, site.Normal, site.Client, site.CRT)
	}
	return heap.Process.List(since, site.Normal, site.Client)
}

func objects(banner string, blocks []heap.Info) {
	text := bytes.NewBufferString(banner + "Dumping objects ->\n")
	flush := func() {
		if text.Len() > 0 {
			report.Dump(text.String())
			text.Reset()
		}
	}
	for _, b := range blocks {
		heading(text, b)
		if client := Client.Load(); client != nil && b.Use&0xFFFF == site.Client {
			flush() // the client may print elsewhere, or free other blocks
			if heap.Process.StillLive(b) {
				(*client)(text, b)
			}
			continue
		}
		fmt.Fprintf(text, " Data: <%s> ", finding.Printable(b.Head, ' '))
		for _, c := range b.Head {
			fmt.Fprintf(text, "%02X ", c)
		}
		if text.WriteByte('\n'); text.Len() > 64<<10 {
			flush()
		}
	}
	text.WriteString("Object dump complete.\n")
	flush()
}

func heading(w *bytes.Buffer, b heap.Info) {
	if file, line := site.Position(b.Origin.Site); file != "" {
		fmt.Fprintf(w, "%s:%d: ", finding.Escape(file), line)
	}
	name, subtype := "normal", ""
	if t := b.Use & 0xFFFF; t != site.Normal {
		name, subtype = "client", fmt.Sprintf(" subtype %x,", b.Use>>16)
		if t == site.CRT {
			name = "crt"
		}
	}
	fmt.Fprintf(w, "{%d} %s block at 0x%0*X,%s %d bytes long.\n", b.Request, name, strconv.IntSize/4, b.Addr, subtype, b.Size)
}
