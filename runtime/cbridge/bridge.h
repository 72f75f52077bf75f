#include <stddef.h>

// dbgheap_interpose starts routing frees of the guarded heap's blocks to Go, given
// its page map. It returns 0 if not all of C's frees would come through here.
int dbgheap_interpose(void *page_map);

// dbgheap_malloc is malloc, which unlike cgo's C.malloc may return NULL.
void *dbgheap_malloc(size_t size);

// dbgheap_usable returns the size of a block of the real malloc, or 1 where the
// C library does not tell.
size_t dbgheap_usable(void *p);
