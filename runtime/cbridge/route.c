// Sends each of the program's calls to our heap or to the real one. A free goes by
// the address alone, so the mode may change while blocks are live.

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "internal.h"

int dbgheap_mode;
struct real_heap dbgheap_real;
THREAD_LOCAL int dbgheap_avoid_real;

// Sampling takes one byte at random from each period of the bytes that a thread
// allocates. So each is as likely as any other, and totals vary little. A block of a
// whole period or more is always taken, and stands for itself.

static THREAD_LOCAL struct {
	int64_t to_sample; // bytes before the next that is taken
	int64_t rest;      // bytes of its period after it
	uint64_t random;
} sampler;

static void start_period(int64_t period) {
	if (OWN(sampler).random == 0)
		OWN(sampler).random = (uint64_t)dbgheap_thread_id() << 32 ^ (uintptr_t)&OWN(sampler);
	uint64_t x = OWN(sampler).random += 0x9E3779B97F4A7C15u;
	x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9u;
	x = (x ^ x >> 27) * 0x94D049BB133111EBu;
	int64_t offset = (int64_t)((x ^ x >> 31) % (uint64_t)period);
	OWN(sampler).to_sample += OWN(sampler).rest + offset;
	OWN(sampler).rest = period - offset;
}

// periods_in returns how many periods a block stands for, which is nearly always 0.
static __attribute__((noinline)) int periods_in(size_t size) {
	int64_t period = shared.sample;
	if (size >= (uint64_t)period)
		return 1;
	if (OWN(sampler).random == 0)
		start_period(period);
	int periods = 0;
	for (OWN(sampler).to_sample -= (int64_t)size; OWN(sampler).to_sample < 0; periods++)
		start_period(period);
	return periods;
}

static inline int sampled(size_t size) {
	if (LIKELY(size < (uint64_t)OWN(sampler).to_sample && size < (uint64_t)shared.sample)) {
		OWN(sampler).to_sample -= (int64_t)size;
		return 0;
	}
	return periods_in(size);
}

static inline void *real_alloc(size_t size, size_t align, int zero) {
	if (UNLIKELY(align > min_align))
		return dbgheap_real.memalign(align, size);
	return zero ? dbgheap_real.calloc(1, size) : dbgheap_real.malloc(size);
}

static inline int has_real(void) { return dbgheap_real.malloc != NULL && !OWN(dbgheap_avoid_real); }

void *dbgheap_route_alloc(size_t size, size_t align, int family, int zero, uintptr_t pc) {
	if (UNLIKELY(dbgheap_mode == mode_undecided))
		dbgheap_decide();
	if (dbgheap_mode == mode_check || UNLIKELY(!has_real()))
		return dbgheap_alloc(size, align, family, zero, pc);
	int periods = dbgheap_mode == mode_sample ? sampled(size) : 0;
	return LIKELY(periods == 0) ? real_alloc(size, align, zero) : dbgheap_sample(size, align, zero, periods, pc);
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

void dbgheap_route_free(void *p, int family, uintptr_t pc) {
	if (p == NULL)
		return;
	// When the real heap has most blocks, the page maps alone should stand between the call and its free.
	int maybe_ours = dbgheap_mode == mode_check || native_span(p) != NULL || go_span(p) != NULL;
	if ((!maybe_ours || !dbgheap_release(p, family, pc)) && for_real(p, pc))
		dbgheap_real.free(p);
}

static void *realloc_real(void *p, size_t size, uintptr_t pc) {
	if (!for_real(p, pc))
		return NULL;
	int periods = dbgheap_mode == mode_sample && size > 0 ? sampled(size) : 0;
	if (LIKELY(periods == 0) || dbgheap_real.usable == NULL)
		return dbgheap_real.realloc(p, size);
	void *moved = dbgheap_sample(size, min_align, 0, periods, pc);
	if (moved != NULL) {
		size_t old = dbgheap_real.usable(p);
		memcpy(moved, p, old < size ? old : size);
		dbgheap_real.free(p);
	}
	return moved;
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
