package httpprofile

import (
	"bytes"
	"net/http"

	"github.com/dbgheap/dbgheap/runtime/internal/heap"
)

func init() {
	http.HandleFunc("GET /debug/pprof/dbgheap", serve)
}

func serve(w http.ResponseWriter, _ *http.Request) {
	var profile bytes.Buffer
	if err := heap.Process.WriteProfile(&profile); err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Disposition", `attachment; filename="dbgheap.pb.gz"`)
	_, _ = profile.WriteTo(w) // the client may have gone
}
