#include <stdlib.h>
static void lib_free(void *p) {}
static void *lib_calloc(size_t n, size_t size) { return 0; }
#ifdef OWN_HEAP
#define free lib_free
#define calloc(n, size) lib_calloc(n, size)
#endif
#define realloc realloc
