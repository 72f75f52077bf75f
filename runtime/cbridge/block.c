// Allocating and freeing, in the format of internal/slab.
//
// Go reads the records while this runs, and stops no thread for it. So a record keeps
// bit_released until its block has its guards, and has FREEING until it has its fill.

#include <errno.h>
#include <string.h>

#include "internal.h"

enum {
	request_batch = 1024,
	cache_bytes = 64 << 10, // of one class, unless that is fewer than two slots
	// A larger block is filled only at its edges. A program may ask for far more than it will touch.
	max_filled = 256 << 10,
	paged_charge = 256,
};

static const size_t max_size = SIZE_MAX / 2 - (1 << 30), max_align = 1 << 30;
static int64_t paged_blocks;

// Fills and guards. Most blocks are small, and for them a call of memset would cost more than the stores.

typedef uint64_t __attribute__((aligned(1), may_alias)) word;
typedef uint64_t __attribute__((vector_size(16), aligned(1), may_alias)) two_words;

static inline uint64_t spread(int byte) { return 0x0101010101010101u * (uint64_t)byte; }

static inline void fill(char *p, size_t n, int byte) {
	uint64_t w = spread(byte);
	if (n - 8 <= 8) {
		*(word *)p = *(word *)(p + n - 8) = w;
	} else if (n - 16 <= 112) {
		two_words v = {w, w};
		char *last = p + n - 16;
		for (; p < last; p += 16) {
			*(two_words *)p = v;
			__asm__(""); // or the compiler turns the loop back into memset
		}
		*(two_words *)last = v;
	} else {
		memset(p, byte, n);
	}
}

static inline int holds(const char *p, size_t n, int byte) {
	uint64_t w = spread(byte);
	if (n - 8 <= 8)
		return ((*(word *)p ^ w) | (*(word *)(p + n - 8) ^ w)) == 0;
	if (n - 16 <= 112) {
		two_words v = {w, w};
		const char *last = p + n - 16;
		two_words changed = *(two_words *)last ^ v;
		for (; p < last; p += 16)
			changed |= *(two_words *)p ^ v;
		return (changed[0] | changed[1]) == 0;
	}
	return n == 0 || (*p == (char)byte && memcmp(p, p + 1, n - 1) == 0);
}

static inline char *page_of(const char *p) { return (char *)((uintptr_t)p & ~(dbgheap_page_size() - 1)); }

// end_of returns where the slot ends, or its guard page starts.
static inline char *end_of(const struct block *b, uint32_t bits) {
	char *end = slot_start(b->span, b->index + 1);
	return UNLIKELY(bits & bit_paged) ? page_of(end) - dbgheap_page_size() : end;
}

static inline size_t rear_size(const struct block *b, uint32_t bits) {
	size_t n = (size_t)(end_of(b, bits) - (b->data + b->size));
	return n < max_rear_guard ? n : max_rear_guard;
}

static inline int guards_whole(const struct block *b, uint32_t bits) {
	return *(word *)(b->data - guard_size) == spread(guard_byte) && holds(b->data + b->size, rear_size(b, bits), guard_byte);
}

// inner_pages returns the whole pages of a large block, less an edge at each end.
static char *inner_pages(const struct block *b, size_t *size) {
	char *from = (char *)round_up((uintptr_t)b->data + sparse_edge, dbgheap_page_size());
	*size = (size_t)(page_of(b->data + b->size - sparse_edge) - from);
	return from;
}

static int seal(const struct block *b, int sealed) {
	char *from = page_of(b->data - guard_size);
	return dbgheap_protect(from, (size_t)(end_of(b, bit_paged) - from) + dbgheap_page_size(), sealed);
}

// Allocating.

// take_requests gives t more numbers. They come one at a time, until two threads collide or
// one cgo call has needed many. What is left of such a call's batch is dropped, and so one
// goroutine's numbers are the same from run to run, whichever threads it is on.
static __attribute__((noinline)) void take_requests(struct thread *t) {
	enum { singly = 64 };
	uint32_t epoch = LOAD(shared.epoch);
	int64_t last = LOAD(shared.request);
	if (t->epoch != epoch || last == t->last_request)
		t->contended = 0; // no other thread has taken any for a whole batch
	t->epoch = epoch;
	int64_t count = t->issued - t->issued_before_call;
	count = t->contended || count > request_batch ? request_batch : count < singly ? 1 : count;
	if (!CAS(shared.request, last, last + count)) {
		t->contended = 1;
		count = request_batch;
		last = ADD(shared.request, count) - count;
	}
	t->request = last;
	t->last_request = last + count;
}

static inline int64_t next_request(struct thread *t) {
	if (t->request == t->last_request || t->epoch != LOAD(shared.epoch))
		take_requests(t);
	t->issued++;
	if (UNLIKELY(++t->request == shared.break_at)) {
		dbgheap_say("dbgheap: breakalloc: stopping before that native allocation\n");
		dbgheap_trap();
	}
	return t->request;
}

static inline int cache_limit(size_t slot_size) {
	size_t n = cache_bytes / slot_size;
	return n < 2 ? 2 : n > cached_slots ? cached_slots : (int)n;
}

static __attribute__((noinline)) struct slot refill(struct thread *t, int class, size_t slot_size) {
	if (class == large_class) {
		struct slot large = {0};
		dbgheap_take(class, slot_size, &large, 1);
		return large;
	}
	struct cache *c = &t->caches[class];
	c->limit = cache_limit(slot_size);
	c->count = dbgheap_take(class, slot_size, c->slots, c->limit / 2);
	for (int low = 0, high = c->count - 1; low < high; low++, high--) { // so that addresses go up
		struct slot first = c->slots[low];
		c->slots[low] = c->slots[high];
		c->slots[high] = first;
	}
	return c->count > 0 ? c->slots[--c->count] : (struct slot){0};
}

static inline struct slot take_slot(struct thread *t, size_t room) {
	size_t slot_size;
	int class = class_of(room, &slot_size);
	if (LIKELY(class != large_class && t->caches[class].count > 0))
		return t->caches[class].slots[--t->caches[class].count];
	return refill(t, class, slot_size);
}

static __attribute__((noinline)) int reserve_page(void) {
	if (ADD(paged_blocks, 1) <= shared.max_paged)
		return 1;
	ADD(paged_blocks, -1);
	STORE(shared.out_of_pages, 1);
	return 0;
}

// place moves a new block to a multiple of align, up against a guard page if paged.
static __attribute__((noinline)) uint32_t place(struct block *b, size_t align, int paged) {
	uint32_t bits = bit_placed;
	b->data = (char *)round_up((uintptr_t)b->data, align);
	if (paged) {
		char *end = end_of(b, bit_paged);
		b->data = (char *)((uintptr_t)(end - b->size) & ~(align - 1));
		if (dbgheap_protect(end, dbgheap_page_size(), 1))
			bits |= bit_paged;
		else
			ADD(paged_blocks, -1);
	}
	*placement(b->span, b->index) = (uint32_t)(b->data - slot_start(b->span, b->index));
	return bits;
}

static __attribute__((noinline)) void raise_newest(struct layout *s, int64_t request, int64_t last_in_hand) {
	// Rounding up keeps threads that share a span from writing to it on every call.
	int64_t bound = (request | 63) > last_in_hand ? request | 63 : last_in_hand;
	for (int64_t old = LOAD(s->newest); old < request && !CAS(s->newest, old, bound);) {
	}
}

// alloc is the one path for allocating. The slot has spare bytes more than the block needs.
static inline __attribute__((always_inline)) void *alloc(size_t size, size_t align, uint32_t bits, int zero, size_t spare, uintptr_t pc) {
	struct thread *t = self();
	if (UNLIKELY(t == NULL || size > max_size || align > max_align)) {
		errno = ENOMEM;
		return NULL;
	}
	int numbered = look_at_go(t) && LOAD(shared.ready);
	uint32_t site = site_of(t, pc);
	int64_t request = LIKELY(numbered) ? next_request(t) : unnumbered;

	size_t room = size + spare + 2 * guard_size;
	int paged = UNLIKELY(shared.max_paged > 0) && numbered && reserve_page();
	if (UNLIKELY(paged))
		room = round_up(size + guard_size + align, dbgheap_page_size()) + 2 * dbgheap_page_size() + 2 * guard_size;
	else if (UNLIKELY(align > min_align))
		room += align;
	struct slot slot = take_slot(t, room);
	if (UNLIKELY(slot.span == NULL)) {
		ADD(paged_blocks, -paged);
		errno = ENOMEM;
		return NULL;
	}

	struct layout *s = &slot.span->layout;
	struct block b = {s, &s->records[slot.index], slot.index, slot_start(s, slot.index) + guard_size, size};
	if (UNLIKELY(paged || align > min_align)) {
		struct block placed = b;
		bits |= place(&placed, align, paged);
		b.data = placed.data;
	}
	*(word *)(b.data - guard_size) = spread(guard_byte);
	fill(b.data + size, rear_size(&b, bits), guard_byte);
	if (LIKELY(slot.span->class != large_class))
		fill(b.data, size, zero ? 0 : fresh_byte);
	else if (!zero) // a new mapping is zeros
		memset(b.data, fresh_byte, size < max_filled ? size : max_filled);

	if (UNLIKELY(request > LOAD(s->newest)))
		raise_newest(s, request, t->last_request);
	b.record->request = request;
	b.record->origin = site;
	b.record->freed = 0;
	b.record->slack = (uint32_t)(s->slot_size - size);
	STORE(b.record->bits, bits | t->owner << owner_shift);
	return b.data;
}

void *dbgheap_alloc(size_t size, size_t align, int family, int zero, uintptr_t pc) {
	return alloc(size, align, (uint32_t)family << family_shift, zero, 0, pc);
}

// A block that moved on every realloc would make a buffer that grows in small steps
// take quadratic time. So a large one gets room, and moves only when that is used up.

void *dbgheap_alloc_to_grow(size_t size, uintptr_t pc) {
	size_t spare = size <= max_slot ? 0 : size / 2 < max_align ? size / 2 : max_align;
	void *p = alloc(size, min_align, 0, 0, spare, pc);
	return p != NULL || spare == 0 ? p : dbgheap_alloc(size, min_align, family_malloc, 0, pc);
}

int dbgheap_grow(void *p, size_t size) {
	struct span *s = (struct span *)native_span(p);
	struct block b;
	if (s == NULL || s->class != large_class || !find_block(&s->layout, p, &b))
		return 0;
	uint32_t bits = b.record->bits;
	int fits = b.size <= size && size <= s->layout.slot_size - 2 * guard_size;
	if (!fits || bits & (bit_placed | family_mask) || !guards_whole(&b, bits))
		return 0;
	STORE(b.record->bits, bits | bit_released);
	memset(b.data + b.size, fresh_byte, size - b.size < max_filled ? size - b.size : max_filled);
	b.size = size;
	fill(b.data + size, rear_size(&b, bits), guard_byte);
	STORE(b.record->slack, (uint32_t)(s->layout.slot_size - size));
	STORE(b.record->bits, bits);
	return 1;
}

// Freeing.

static __attribute__((noinline)) void spill(struct cache *c, size_t slot_size) {
	int half = c->count / 2;
	dbgheap_give(c->slots, half);
	c->count -= half;
	c->limit = cache_limit(slot_size);
	memmove(c->slots, c->slots + half, (size_t)c->count * sizeof *c->slots);
}

static inline void give_slot(struct thread *t, struct slot slot) {
	if (UNLIKELY(slot.span->class == large_class)) {
		struct slot large = slot;
		dbgheap_give(&large, 1);
		return;
	}
	struct cache *c = &t->caches[slot.span->class];
	if (UNLIKELY(c->count == c->limit))
		spill(c, slot.span->layout.slot_size);
	c->slots[c->count++] = slot;
}

static __attribute__((noinline)) void note(struct thread *t, enum note_kind kind, uint32_t detail, const void *p, struct block b, uint32_t site) {
	dbgheap_note(t, kind, detail, p, &b, site);
}

// keep_damaged takes a block out of use for good, so that Go finds it as it is.
static __attribute__((noinline)) void keep_damaged(struct thread *t, enum note_kind kind, struct block b, uint32_t site) {
	__atomic_or_fetch(&b.record->bits, bit_reported, __ATOMIC_SEQ_CST);
	dbgheap_note(t, kind, 0, b.data, &b, site);
}

// leaves_clean is the check on leaving quarantine, for a block that is not plain.
static __attribute__((noinline)) int leaves_clean(struct block b, uint32_t bits) {
	if (bits & bit_paged) {
		ADD(paged_blocks, -1);
		return seal(&b, 0);
	}
	size_t size;
	char *inner = inner_pages(&b, &size);
	// Reading the discarded pages would map them all again. Gates do read them.
	return guards_whole(&b, bits) && holds(b.data, (size_t)(inner - b.data), freed_byte) &&
	       holds(inner + size, (size_t)(b.data + b.size - inner - size), freed_byte);
}

static inline void evict(struct thread *t) {
	enum { ahead = 8 };
	struct slot slot = t->ring[t->tail++ & (t->ring_size - 1)];
	t->charged -= slot.charge;
	if (t->head - t->tail > ahead) {
		struct slot *soon = &t->ring[(t->tail + ahead) & (t->ring_size - 1)];
		char *start = slot_start(&soon->span->layout, soon->index);
		__builtin_prefetch(&soon->span->layout.records[soon->index], 1);
		__builtin_prefetch(start, 1);
		__builtin_prefetch(start + 64, 1);
	}

	struct block b = block_at(&slot.span->layout, slot.index);
	uint32_t bits = b.record->bits;
	int clean = UNLIKELY(bits & (bit_paged | bit_sparse)) ? leaves_clean(b, bits) : guards_whole(&b, bits) && holds(b.data, b.size, freed_byte);
	if (UNLIKELY(!clean) && (bits & bit_paged || !(bits & bit_reported))) {
		if (!(bits & bit_paged)) // that one is lost, which is better than handing it out sealed
			keep_damaged(t, note_quarantine, b, 0);
		return;
	}
	STORE(b.record->bits, bits | bit_released);
	__atomic_thread_fence(__ATOMIC_RELEASE);
	give_slot(t, slot);
}

static __attribute__((noinline)) int grow_ring(struct thread *t) {
	size_t size = t->ring_size > 0 ? 4 * t->ring_size : 1024;
	struct slot *ring = dbgheap_map(size * sizeof *ring, 0);
	if (ring == NULL)
		return 0;
	for (size_t i = t->tail; i != t->head; i++)
		ring[i & (size - 1)] = t->ring[i & (t->ring_size - 1)];
	if (t->ring != NULL)
		dbgheap_unmap(t->ring, t->ring_size * sizeof *ring);
	t->ring = ring;
	t->ring_size = size;
	return 1;
}

// quarantine keeps the latest shared.quarantine bytes. No block counts for more than
// a quarter of that, so one large free does not flush out all the rest.
static inline void quarantine(struct thread *t, const struct block *b, uint32_t bits) {
	int64_t capacity = shared.quarantine, least = bits & bit_paged ? paged_charge : 16;
	int64_t charge = (int64_t)b->size < capacity / 4 ? (int64_t)b->size : capacity / 4;
	charge = charge < least ? least : charge > (int64_t)max_align ? (int64_t)max_align : charge;
	if (UNLIKELY(t->head - t->tail == t->ring_size) && !grow_ring(t))
		return;
	t->ring[t->head++ & (t->ring_size - 1)] = (struct slot){(struct span *)b->span, b->index, (uint32_t)charge};
	t->charged += charge;
	while (t->tail != t->head && t->charged - t->ring[t->tail & (t->ring_size - 1)].charge >= capacity)
		evict(t);
}

static __attribute__((noinline)) void poison_large(struct block b) {
	size_t size;
	char *inner = inner_pages(&b, &size);
	memset(b.data, freed_byte, (size_t)(inner - b.data));
	memset(inner + size, freed_byte, (size_t)(b.data + b.size - inner - size));
	if (dbgheap_discard(inner, size))
		__atomic_or_fetch(&b.record->bits, bit_sparse, __ATOMIC_SEQ_CST);
	else
		memset(inner, freed_byte, size);
}

static __attribute__((noinline)) void note_mismatch_once(struct thread *t, struct block b, int family, uint32_t site) {
	uint64_t pair = (uint64_t)b.record->origin << 32 | site;
	if (t->last_mismatch != pair)
		dbgheap_note(t, note_mismatch, (uint32_t)family, b.data, &b, site);
	t->last_mismatch = pair;
}

// free_native is the one path for freeing a native block.
static inline void free_native(struct thread *t, struct layout *s, void *p, int family, uint32_t site) {
	struct block b;
	uint32_t live = 0;
	if (UNLIKELY(!find_block(s, p, &b))) {
		dbgheap_note(t, note_unknown, 0, p, NULL, site);
		return;
	}
	if (UNLIKELY(b.data != p || !CAS(b.record->freed, live, site | FREEING))) {
		note(t, note_bad_free, 0, p, b, site);
		return;
	}
	uint32_t bits = b.record->bits;
	if (UNLIKELY((bits & family_mask) != (uint32_t)family << family_shift) && dbgheap_mode == mode_check)
		note_mismatch_once(t, b, family, site);
	int whole = guards_whole(&b, bits);
	if (LIKELY(b.size <= max_filled))
		fill(b.data, b.size, freed_byte);
	else
		poison_large(b);
	if (UNLIKELY(!whole))
		keep_damaged(t, note_guards, b, site);
	else if (UNLIKELY(bits & bit_paged) && __atomic_load_n(&shared.walking, __ATOMIC_SEQ_CST) == 0)
		seal(&b, 1);
	STORE(b.record->freed, site);
	if (LIKELY(whole))
		quarantine(t, &b, bits);
}

// free_for_go fills a block of Go's now, so that a write to it shows, and leaves the rest to Go.
static void free_for_go(struct thread *t, struct layout *s, void *p, uint32_t site) {
	enum { go_fills_sparsely = 4 << 20 };
	struct block b;
	int live = find_block(s, p, &b) && b.data == p && b.record->freed == 0;
	int filled = live && b.size <= go_fills_sparsely && !LOAD(shared.leave_go_frees);
	if (filled)
		fill(b.data, b.size, freed_byte);
	dbgheap_note(t, note_go_block, (uint32_t)filled, p, NULL, site);
}

int dbgheap_release(void *p, int family, uintptr_t pc) {
	struct layout *native = native_span(p), *go = LIKELY(native != NULL) ? NULL : go_span(p);
	if (native == NULL && go == NULL)
		return 0;
	struct thread *t = self();
	if (UNLIKELY(t == NULL))
		return 1;
	look_at_go(t);
	uint32_t site = site_of(t, pc);
	if (LIKELY(native != NULL))
		free_native(t, native, p, family, site);
	else
		free_for_go(t, go, p, site);
	return 1;
}

size_t dbgheap_size(const void *p) {
	struct layout *s = native_span(p);
	if (s == NULL && (s = go_span(p)) == NULL)
		return NOT_OURS;
	struct block b;
	return find_block(s, p, &b) && b.data == p && b.record->freed == 0 ? b.size : NO_BLOCK;
}
