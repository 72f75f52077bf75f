//go:build race

package spin

// The race detector does not know what the processor orders.
const storeReleases = false
