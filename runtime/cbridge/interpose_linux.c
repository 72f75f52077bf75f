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

// A hidden is a function that one of ours stands in for.
struct hidden {
	const char *name;
	void *first; // the process's own, if that is not ours
	void *next;  // the one behind ours
};

static struct hidden real_free = {"free"}, real_realloc = {"realloc"}, real_usable = {"malloc_usable_size"};

static __thread volatile int depth; // calls to hidden functions in progress

static int ours(const void *p) {
	uint32_t **root = __atomic_load_n(&pages, __ATOMIC_ACQUIRE);
	uint64_t page = (uint64_t)(uintptr_t)p >> page_bits;
	if (root == NULL || page >> leaf_bits >= 1 << root_bits)
		return 0;
	uint32_t *leaf = __atomic_load_n(&root[page >> leaf_bits], __ATOMIC_ACQUIRE);
	return leaf != NULL && leaf[page & ((1 << leaf_bits) - 1)] != 0;
}

// next returns NULL to a call from inside dlsym, which may itself free.
static void *next(struct hidden *h) {
	static __thread volatile int resolving;
	void *f = __atomic_load_n(&h->next, __ATOMIC_RELAXED);
	if (f == NULL && !resolving) {
		resolving = 1;
		f = dlsym(RTLD_NEXT, h->name);
		resolving = 0;
		__atomic_store_n(&h->next, f, __ATOMIC_RELAXED);
	}
	return f;
}

// enter returns the function to call, after which the caller lowers depth. A Go
// library's own calls reach ours even where its malloc is the host's, so they go
// on to the host's function. That may be a wrapper that comes back to ours.
static void *enter(struct hidden *h) { return depth++ == 0 && h->first != NULL ? h->first : next(h); }

static void bridge_free(void *p) {
	if (!ours(p)) {
		void (*real)(void *) = enter(&real_free);
		if (real != NULL)
			real(p);
		depth--;
	} else if (!forked) {
		int saved = errno;
		dbgheapFreeFromC(p);
		errno = saved;
	}
}

// bridge_realloc moves a guarded block to C's own heap.
static void *bridge_realloc(void *p, size_t size) {
	void *moved = NULL;
	if (!ours(p)) {
		void *(*real)(void *, size_t) = enter(&real_realloc);
		if (real != NULL)
			moved = real(p, size);
		depth--;
		return moved;
	}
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
	size_t (*real)(void *) = enter(&real_usable);
	if (real == NULL)
		real = __malloc_usable_size;
	size_t size = real != NULL ? real(p) : 0;
	depth--;
	return size;
}

void free(void *) __attribute__((weak, alias("bridge_free")));
void *realloc(void *, size_t) __attribute__((weak, alias("bridge_realloc")));
size_t malloc_usable_size(void *) __attribute__((weak, alias("bridge_usable")));

// resolve reports whether the whole process calls our function. RTLD_DEFAULT
// cannot tell: a Go library is linked to look in itself first.
static int resolve(struct hidden *h, void *our) {
	next(h);
	void *(*open)(const char *, int) = dlsym(RTLD_DEFAULT, "dlopen"); // naming it would make a static link warn
	if (open == NULL)
		return 0;
	void *first = dlsym(open(NULL, RTLD_LAZY), h->name);
	if (first != our)
		h->first = first;
	return first == our;
}

static int interposed;

// A dlsym in the middle of the program's own dlerror would clear its message. The
// priority puts this ahead of the Go runtime's start in a library.
__attribute__((constructor(101))) static void resolve_early(void) {
	interposed = resolve(&real_free, bridge_free) & resolve(&real_realloc, bridge_realloc);
	resolve(&real_usable, bridge_usable);
}

static void note_fork(void) { forked = 1; }

int dbgheap_interpose(void *page_map) {
	if (!interposed)
		return 0;
	pthread_atfork(NULL, NULL, note_fork);
	__atomic_store_n(&pages, page_map, __ATOMIC_RELEASE);
	return 1;
}
#endif
