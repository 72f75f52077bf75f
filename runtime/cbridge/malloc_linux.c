//go:build !android && !asan && !msan

// malloc and its kin, for the whole process: in shared libraries too, and in a static
// link. They are weak, so that a program with an allocator of its own still links.

#include <errno.h>

#include "interpose_linux.h"

#define PUBLIC __attribute__((weak, visibility("default")))

void *dbgheap_public_malloc(size_t size) { return dbgheap_route_alloc(size, min_align, family_malloc, 0, CALLER); }
void dbgheap_public_free(void *p) { dbgheap_route_free(p, family_malloc, CALLER); }
void *dbgheap_public_realloc(void *p, size_t size) { return dbgheap_route_realloc(p, size, CALLER); }

PUBLIC void *malloc(size_t) __attribute__((alias("dbgheap_public_malloc")));
PUBLIC void free(void *) __attribute__((alias("dbgheap_public_free")));
PUBLIC void *realloc(void *, size_t) __attribute__((alias("dbgheap_public_realloc")));

static void *fail(int why) {
	errno = why;
	return NULL;
}

PUBLIC void *calloc(size_t count, size_t size) {
	size_t total;
	return __builtin_mul_overflow(count, size, &total) ? fail(ENOMEM) : dbgheap_route_alloc(total, min_align, family_malloc, 1, CALLER);
}

// aligned takes any alignment, as glibc does, and rounds it up to a power of two.
static void *aligned(size_t align, size_t size, uintptr_t pc) {
	if (align > SIZE_MAX / 2 + 1)
		return fail(EINVAL);
	size_t power = min_align;
	while (power < align)
		power *= 2;
	return dbgheap_route_alloc(size, power, family_malloc, 0, pc);
}

PUBLIC void *memalign(size_t align, size_t size) { return aligned(align, size, CALLER); }
PUBLIC void *aligned_alloc(size_t align, size_t size) { return aligned(align, size, CALLER); }
PUBLIC void *valloc(size_t size) { return aligned(dbgheap_page_size(), size, CALLER); }

PUBLIC void *pvalloc(size_t size) {
	size_t page = dbgheap_page_size();
	return size > SIZE_MAX - page ? fail(ENOMEM) : aligned(page, round_up(size, page), CALLER);
}

PUBLIC int posix_memalign(void **result, size_t align, size_t size) {
	if (align < sizeof(void *) || (align & (align - 1)) != 0)
		return EINVAL;
	void *p = aligned(align, size, CALLER);
	if (p == NULL)
		return ENOMEM;
	*result = p;
	return 0;
}

PUBLIC size_t malloc_usable_size(void *p) { return dbgheap_route_usable(p); }
