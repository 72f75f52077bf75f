//go:build !race

package spin

import "runtime"

// On amd64 a plain store is ordered after all that came before it.
const storeReleases = runtime.GOARCH == "amd64"
