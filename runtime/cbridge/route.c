// Sends each of the program's calls to our heap or to the real one. A free goes by
// the address alone, so the mode may change while blocks are live.

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "sample.h"

int dbgheap_mode;
struct real_heap dbgheap_real;
THREAD_LOCAL int dbgheap_avoid_real;

static inline void *real_alloc(size_t size, size_t align, int zero) {
	if (UNLIKELY(align > min_align))
		return dbgheap_real.memalign(align, size);
	return zero ? dbgheap_real.calloc(1, size) : dbgheap_real.malloc(size);
}

static inline int has_real(void) { return dbgheap_real.malloc != NULL && !OWN(dbgheap_avoid_real); }

// The usual ways through dbgheap_route_alloc and dbgheap_route_free end in a jump, and
// need no frame. For that, all the others are in functions of their own.

static __attribute__((noinline)) void *alloc_undecided(size_t size, size_t align, int family, int zero, uintptr_t pc) {
	dbgheap_decide();
	return dbgheap_mode == mode_check || !has_real() ? dbgheap_alloc(size, align, family, zero, pc) : real_alloc(size, align, zero);
}

static __attribute__((noinline)) void *alloc_sample(size_t size, size_t align, int zero, uintptr_t pc) {
	return dbgheap_sample(real_alloc(size, align, zero), size, pc);
}

void *dbgheap_route_alloc(size_t size, size_t align, int family, int zero, uintptr_t pc) {
	if (UNLIKELY(dbgheap_mode == mode_undecided))
		return alloc_undecided(size, align, family, zero, pc);
	if (dbgheap_mode == mode_check || UNLIKELY(!has_real()))
		return dbgheap_alloc(size, align, family, zero, pc);
	if (dbgheap_mode == mode_sample && !passes_unsampled(size))
		return alloc_sample(size, align, zero, pc);
	return real_alloc(size, align, zero);
}

static __attribute__((noinline)) void note_unknown_free(void *p, uintptr_t pc) {
	struct thread *t = self();
	if (t != NULL) {
		look_at_go(t);
		dbgheap_note(t, note_unknown, 0, p, NULL, site_of(t, pc));
	}
}

// for_real reports whether the real heap is to be given p, which is not in our own.
static inline int for_real(void *p, uintptr_t pc) {
	if (UNLIKELY(dbgheap_mode == mode_undecided))
		dbgheap_decide();
	if (LIKELY(dbgheap_real.free != NULL && (dbgheap_mode != mode_check || !dbgheap_never_issued(p))))
		return 1;
	if (!OWN(dbgheap_avoid_real))
		note_unknown_free(p, pc);
	return 0;
}

static __attribute__((noinline)) void free_anywhere(void *p, int family, uintptr_t pc) {
	if (dbgheap_release(p, family, pc) || !for_real(p, pc))
		return;
	if (may_be_sample(p))
		dbgheap_unsample(p);
	dbgheap_real.free(p);
}

void dbgheap_route_free(void *p, int family, uintptr_t pc) {
	if (p == NULL)
		return;
	int real_has_most = (dbgheap_mode == mode_sample || dbgheap_mode == mode_off) && dbgheap_real.free != NULL;
	if (real_has_most && LIKELY(!may_be_sample(p) && native_span(p) == NULL && go_span(p) == NULL))
		dbgheap_real.free(p);
	else
		free_anywhere(p, family, pc);
}

static void *realloc_real(void *p, size_t size, uintptr_t pc) {
	if (!for_real(p, pc))
		return NULL;
	if (dbgheap_mode != mode_sample)
		return dbgheap_real.realloc(p, size);
	if (may_be_sample(p)) // before another thread can be given the address
		dbgheap_unsample(p);
	void *moved = dbgheap_real.realloc(p, size);
	return passes_unsampled(size) ? moved : dbgheap_sample(moved, size, pc);
}

void *dbgheap_route_realloc(void *p, size_t size, uintptr_t pc) {
	if (p == NULL)
		return dbgheap_route_alloc(size, min_align, family_malloc, 0, pc);
	size_t old = dbgheap_size(p);
	if (old == NOT_OURS)
		return realloc_real(p, size, pc);
#if defined(__GLIBC__) || defined(_WIN32)
	int only_frees = size == 0;
#else
	int only_frees = 0; // musl gives a block of no size
#endif
	void *moved = NULL;
	if (old != NO_BLOCK && !only_frees) {
		if (dbgheap_grow(p, size))
			return p;
		int grows = dbgheap_mode == mode_check && size > old && size > max_slot;
		moved = grows ? dbgheap_alloc_to_grow(size, pc) : dbgheap_route_alloc(size, min_align, family_malloc, 0, pc);
		if (moved == NULL)
			return NULL;
		memcpy(moved, p, old < size ? old : size);
	}
	dbgheap_release(p, family_malloc, pc); // which notes what is wrong with a bad pointer
	return moved;
}

size_t dbgheap_route_usable(void *p) {
	size_t size = dbgheap_size(p);
	if (size != NOT_OURS)
		return size == NO_BLOCK ? 0 : size;
	if (dbgheap_mode == mode_undecided)
		dbgheap_decide();
	return p != NULL && dbgheap_real.usable != NULL ? dbgheap_real.usable(p) : 0;
}

// set_origin returns the thread whose next site has that origin, or NULL.
static struct thread *set_origin(uint32_t origin) {
	struct thread *t = dbgheap_mode == mode_check ? self() : NULL;
	if (t != NULL)
		t->origin = origin;
	return t;
}

void dbgheap_free_at(void *p, uint32_t origin) {
	struct thread *t = set_origin(origin);
	free(p);
	if (t != NULL)
		t->origin = 0;
}

void *dbgheap_realloc_at(void *p, size_t size, uint32_t origin) {
	struct thread *t = set_origin(origin);
	void *moved = realloc(p, size);
	if (t != NULL)
		t->origin = 0;
	return moved;
}
