package httpprofile

import (
	"bytes"
	"net/http"
	"net/http/httptest"
	"testing"
)

func TestTheProfileIsServed(t *testing.T) {
	answer := httptest.NewRecorder()
	http.DefaultServeMux.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/debug/pprof/dbgheap", nil))
	if gzip := []byte{0x1F, 0x8B}; answer.Code != http.StatusOK || !bytes.HasPrefix(answer.Body.Bytes(), gzip) {
		t.Errorf("%d: %q", answer.Code, answer.Body)
	}
}
