// The functions that take the place of the C library's, by their own names. Another
// file can compare those with the public names, to learn whose the linker chose.

#include "internal.h"

INTERNAL void *dbgheap_public_malloc(size_t size);
INTERNAL void dbgheap_public_free(void *p);
INTERNAL void *dbgheap_public_realloc(void *p, size_t size);

#if __SIZEOF_SIZE_T__ == 8
#define SIZE_CODE "m" // size_t in a C++ symbol
#else
#define SIZE_CODE "j"
#endif

INTERNAL void *dbgheap_public_new(size_t size);
INTERNAL void *dbgheap_public_new_array(size_t size);
INTERNAL void *dbgheap_public_new_aligned(size_t size, size_t align);
INTERNAL void *dbgheap_public_new_array_aligned(size_t size, size_t align);
INTERNAL void dbgheap_public_delete(void *p);
INTERNAL void dbgheap_public_delete_array(void *p);
INTERNAL void dbgheap_public_delete_aligned(void *p, size_t align);
INTERNAL void dbgheap_public_delete_array_aligned(void *p, size_t align);

// dbgheap_start_threads is called once, before Go starts.
INTERNAL void dbgheap_start_threads(void);

// dbgheap_owns_new reports whether the program has kept all of our operators new and delete.
INTERNAL int dbgheap_owns_new(void);
