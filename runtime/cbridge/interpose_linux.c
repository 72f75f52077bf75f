//go:build !android && !asan && !msan

// The executable's free and realloc take the place of the C library's, in shared
// libraries too. They are weak, so that a static link keeps the C library's.

#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <stdint.h>
#include <string.h>

#include "_cgo_export.h"

#ifndef __GLIBC__
// A static link to another C library may leave out its free if ours is there.
int dbgheap_interpose(void *page_map) { return 0; }
#else

// As in internal/base/pagemap.go.
enum { page_bits = 12, leaf_bits = 18, root_bits = 18 };

static uint32_t **pages;
static int forked; // the Go runtime does not survive a fork

static void *next_free, *next_realloc, *next_usable;

static int ours(const void *p) {
	uint32_t **root = __atomic_load_n(&pages, __ATOMIC_ACQUIRE);
	uint64_t page = (uint64_t)(uintptr_t)p >> page_bits;
	if (root == NULL || page >> leaf_bits >= 1 << root_bits)
		return 0;
	uint32_t *leaf = __atomic_load_n(&root[page >> leaf_bits], __ATOMIC_ACQUIRE);
	return leaf != NULL && leaf[page & ((1 << leaf_bits) - 1)] != 0;
}

// next returns the definition that ours hides. It returns NULL to a call from
// inside dlsym, which may itself free.
static void *next(void **cache, const char *name) {
	static __thread volatile int resolving;
	void *f = __atomic_load_n(cache, __ATOMIC_RELAXED);
	if (f == NULL && !resolving) {
		resolving = 1;
		f = dlsym(RTLD_NEXT, name);
		resolving = 0;
		__atomic_store_n(cache, f, __ATOMIC_RELAXED);
	}
	return f;
}

// A dlsym in the middle of the program's own dlerror would clear its message.
__attribute__((constructor)) static void resolve_early(void) {
	next(&next_free, "free");
	next(&next_realloc, "realloc");
	next(&next_usable, "malloc_usable_size");
}

static void bridge_free(void *p) {
	if (!ours(p)) {
		void (*real)(void *) = next(&next_free, "free");
		if (real != NULL)
			real(p);
	} else if (!forked) {
		int saved = errno;
		dbgheapFreeFromC(p);
		errno = saved;
	}
}

// bridge_realloc moves a guarded block to C's own heap.
static void *bridge_realloc(void *p, size_t size) {
	if (!ours(p)) {
		void *(*real)(void *, size_t) = next(&next_realloc, "realloc");
		return real != NULL ? real(p, size) : NULL;
	}
	void *moved = NULL;
	if (size > 0) {
		if (forked || (moved = dbgheap_malloc(size)) == NULL)
			return NULL;
		size_t old = dbgheapSizeFromC(p);
		memcpy(moved, p, old < size ? old : size);
	}
	bridge_free(p);
	return moved;
}

// glibc's malloc_usable_size is weak too, so ours wins even in a static link.
// There, the original has this name.
extern size_t __malloc_usable_size(void *) __attribute__((weak));

static size_t bridge_usable(void *p) {
	if (ours(p))
		return forked ? 0 : dbgheapSizeFromC(p);
	size_t (*real)(void *) = next(&next_usable, "malloc_usable_size");
	if (real == NULL)
		real = __malloc_usable_size;
	return real != NULL ? real(p) : 0;
}

void free(void *) __attribute__((weak, alias("bridge_free")));
void *realloc(void *, size_t) __attribute__((weak, alias("bridge_realloc")));
size_t malloc_usable_size(void *) __attribute__((weak, alias("bridge_usable")));

static void note_fork(void) { forked = 1; }

int dbgheap_interpose(void *page_map) {
	if (dlsym(RTLD_DEFAULT, "free") != (void *)bridge_free || dlsym(RTLD_DEFAULT, "realloc") != (void *)bridge_realloc)
		return 0;
	pthread_atfork(NULL, NULL, note_fork);
	__atomic_store_n(&pages, page_map, __ATOMIC_RELEASE);
	return 1;
}
#endif
