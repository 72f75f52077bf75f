// What Go calls in lend.c.

#include "heap.h"

// redirected says whether this build has redirect.h.
#ifdef DBGHEAP_REDIRECTED
enum { redirected = 1 };
#else
enum { redirected = 0 };
#endif

// dbgheap_lend is malloc, for a block that a redirected free is to leave to Go. dbgheap_take_back is its free.
INTERNAL void *dbgheap_lend(size_t size);
INTERNAL void dbgheap_take_back(void *p);
