//go:build !linux || android || asan || msan

#include "bridge.h"

// A sanitizer has its own free, and must see every block to do its work.
int dbgheap_interpose(void *page_map) { return 0; }
