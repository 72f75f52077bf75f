package heap

import (
	"os"
	"strings"

	"github.com/dbgheap/dbgheap/runtime/internal/config"
)

// The go command keys a cached test result on the variables that are read while
// its test log is open, and the log opens long after init. testLog is that file
// until DBGHEAP has been read in its sight.
var testLog = func() string {
	for _, arg := range os.Args {
		if name, ok := strings.CutPrefix(arg, "-test.testlogfile="); ok {
			return name
		}
	}
	return ""
}()

func readEnvForTestCache() {
	mu.Lock()
	name := testLog
	mu.Unlock()
	if name == "" {
		return
	}
	// Stat would itself be logged, and make the result depend on the log.
	if _, err := os.Readlink(name); !os.IsNotExist(err) {
		config.Touch()
		mu.Lock()
		testLog = ""
		refreshAttention()
		mu.Unlock()
	}
}
