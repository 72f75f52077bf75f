#include <stdlib.h>

#include "internal.h"

#if defined(__APPLE__)
#include <malloc/malloc.h>
#define usable(p) malloc_size(p)
#elif defined(_WIN32)
#include <malloc.h>
#define usable(p) _msize(p)
#elif defined(__linux__)
#include <malloc.h>
#define usable(p) malloc_usable_size(p)
#elif defined(__FreeBSD__)
#include <malloc_np.h>
#define usable(p) malloc_usable_size(p)
#else
#define usable(p) 1
#endif

void *dbgheap_malloc(size_t size) { return malloc(size); }

int dbgheap_own_malloc;

size_t dbgheap_usable(void *p) { return dbgheap_own_malloc ? 1 : usable(p); }
