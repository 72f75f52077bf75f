// What the C files here share with each other, and Go does not see.

#ifndef DBGHEAP_INTERNAL_H
#define DBGHEAP_INTERNAL_H

#include "heap.h"

#define shared dbgheap_shared

// OWN is the calling thread's copy of a THREAD_LOCAL variable. Any other kind of
// thread-local variable may itself call malloc.
#if defined(_WIN32) && defined(__x86_64__)
// Windows copies the section .tls for each thread, but GCC's __thread does not use it.
extern char _tls_start[], _tls_end[];
extern unsigned long _tls_index;

static inline char *thread_variables(void) {
	char **modules;
	__asm__("movq %%gs:0x58, %0" : "=r"(modules));
	return modules[_tls_index];
}

#define THREAD_LOCAL __attribute__((section(".tls$")))
#define OWN(v) (*(__typeof__(v) *)((uintptr_t)thread_variables() + ((uintptr_t)&(v) - (uintptr_t)_tls_start)))
#else
#define THREAD_LOCAL __thread __attribute__((tls_model("initial-exec")))
#define OWN(v) (v)
#endif

// The system (os_*.c).

INTERNAL size_t dbgheap_page_size(void);
// dbgheap_map returns zeroed pages, or NULL. With sparse set, most will never be touched.
INTERNAL void *dbgheap_map(size_t size, int sparse);
INTERNAL void dbgheap_unmap(void *p, size_t size);
// dbgheap_populate asks for all the pages at once, which costs less than a fault for each.
INTERNAL void dbgheap_populate(void *p, size_t size);
// dbgheap_discard makes whole pages read as zeros. It and dbgheap_protect report whether they could.
INTERNAL int dbgheap_discard(void *p, size_t size);
INTERNAL int dbgheap_protect(void *p, size_t size, int sealed);
INTERNAL void dbgheap_yield(void);
INTERNAL long dbgheap_thread_id(void);
// dbgheap_thread_record returns the address of the C library's record of this thread, or 0.
INTERNAL uintptr_t dbgheap_thread_record(void);
INTERNAL int dbgheap_thread_ended(long id);
// dbgheap_go_thread_allocates is called once on each thread of Go's on which the program allocates.
INTERNAL void dbgheap_go_thread_allocates(void);
// dbgheap_unwind writes C return addresses, from the frame that returns to pc outwards.
INTERNAL size_t dbgheap_unwind(uintptr_t pc, uintptr_t *to, size_t most);
INTERNAL void dbgheap_say(const char *text);
INTERNAL void dbgheap_trap(void);

static inline void lock(int *held) {
	for (int tries = 0; __atomic_exchange_n(held, 1, __ATOMIC_ACQUIRE);)
		while (LOAD(*held))
			if (++tries > 200)
				dbgheap_yield();
}

static inline void unlock(int *held) { STORE(*held, 0); }

static inline uintptr_t round_up(uintptr_t n, uintptr_t unit) { return (n + unit - 1) & ~(unit - 1); }

// Spans (span.c). The size classes are those of internal/base.

enum { max_slot = (256 << 10) + min_align, large_class = 65 + 8 * 8, class_count = large_class + 1 };

struct slot {
	struct span *span;
	uint32_t index;
	uint32_t charge; // in a quarantine
};

static inline int class_of(size_t size, size_t *slot_size) {
	if (LIKELY(size <= 1024 + min_align)) {
		size_t n = (size - 1) / min_align;
		*slot_size = (n + 1) * min_align;
		return (int)n;
	}
	if (size > max_slot) {
		*slot_size = round_up(size, min_align);
		return large_class;
	}
	int shift = 32 - __builtin_clz((unsigned)(size - min_align - 1)) - 4;
	size_t n = (size - min_align - 1) >> shift;
	*slot_size = ((n + 1) << shift) + min_align;
	return 65 + (shift - 7) * 8 + (int)(n - 8);
}

// dbgheap_take gets up to count slots of a class, and returns how many.
INTERNAL int dbgheap_take(int class, size_t slot_size, struct slot *slots, int count);
INTERNAL void dbgheap_give(const struct slot *slots, int count);
// dbgheap_table returns zeroed memory for good, which no scan for leaks reads, or NULL.
INTERNAL void *dbgheap_table(size_t size);
// dbgheap_lock_all and dbgheap_unlock_all go round a fork.
INTERNAL void dbgheap_lock_all(void);
INTERNAL void dbgheap_unlock_all(void);

static inline struct layout *find_in(struct layout ***pages, const void *p) {
	uint64_t page = (uint64_t)(uintptr_t)p >> page_bits;
	if (pages == NULL || page >> leaf_bits >= 1 << root_bits)
		return NULL;
	struct layout **leaf = LOAD(pages[page >> leaf_bits]);
	return leaf == NULL ? NULL : leaf[page & ((1 << leaf_bits) - 1)];
}

static inline struct layout *native_span(const void *p) { return find_in(LOAD(shared.pages), p); }
static inline struct layout *go_span(const void *p) { return find_in(LOAD(shared.go_pages), p); }

// A block is a view of one slot.
struct block {
	struct layout *span;
	struct record *record;
	uint32_t index;
	char *data;
	size_t size;
};

static inline char *slot_start(const struct layout *s, uint32_t i) { return s->first + i * s->slot_size; }

static inline uint32_t *placement(const struct layout *s, uint32_t i) { return (uint32_t *)(s->records + s->slots) + i; }

static inline struct block block_at(struct layout *s, uint32_t i) {
	struct record *r = &s->records[i];
	size_t offset = UNLIKELY(r->bits & bit_placed) ? *placement(s, i) : guard_size;
	return (struct block){s, r, i, slot_start(s, i) + offset, s->slot_size - r->slack};
}

// find_block reports whether p, an address in s, is in a slot that has had a block.
static inline int find_block(struct layout *s, const void *p, struct block *b) {
	uintptr_t offset = (uintptr_t)p - (uintptr_t)s->first;
	if (offset >= s->slots * s->slot_size)
		return 0;
	*b = block_at(s, (uint32_t)(offset * s->reciprocal >> div_shift));
	return b->record->request != 0;
}

// Threads (thread.c).

// Threads take half of cached_slots at once. With fewer, their slots and records share too many cache lines.
enum { cached_slots = 256, cached_sites = 256 };

// A thread is all that one thread needs to allocate and free without a lock. When
// the thread ends, a later one takes it over.
struct thread {
	int64_t request, last_request; // the numbers in hand
	int64_t issued, issued_before_call;
	uint32_t epoch;
	int contended; // so it takes numbers in batches

	// The Go side of the present cgo call.
	uintptr_t m;
	uint64_t call;
	int32_t depth;
	uint32_t go_stack, owner, owner_epoch;
	uintptr_t labels, g;
	volatile uint32_t origin; // set for one call of free, which the compiler takes not to read it
	int unwinding;
	uintptr_t own_m, own_g0; // on a thread of Go's, once the program has allocated there

	struct slot *ring; // the quarantine
	size_t ring_size, head, tail;
	int64_t charged;

	struct note *spare_notes;
	uint64_t last_mismatch;
	long id;
	struct thread *next;

	struct {
		uintptr_t pc;
		uint32_t go_stack, site;
	} sites[cached_sites];
	struct cache {
		int count, limit;
		struct slot slots[cached_slots];
	} caches[large_class];
};

INTERNAL extern THREAD_LOCAL struct thread *dbgheap_self;
INTERNAL struct thread *dbgheap_enrol(void);
INTERNAL void dbgheap_lock_threads(void);
INTERNAL void dbgheap_unlock_threads(int in_child);

// self returns NULL only if there is no memory.
static inline struct thread *self(void) { return LIKELY(OWN(dbgheap_self) != NULL) ? OWN(dbgheap_self) : dbgheap_enrol(); }

// Sites (site.c).

INTERNAL uint32_t dbgheap_intern(const uintptr_t *words, uint32_t count);
// dbgheap_trace returns NULL only if there is no memory for any trace.
INTERNAL struct trace *dbgheap_trace(uint32_t id);
INTERNAL uint32_t dbgheap_new_site(struct thread *t, uintptr_t pc);
// dbgheap_walk returns the trace of the Go stack whose frame pointer is fp, after pc if that is not 0.
INTERNAL uint32_t dbgheap_walk(uintptr_t g, uintptr_t pc, uintptr_t fp);
INTERNAL void dbgheap_enter_call(struct thread *t, uintptr_t m, uintptr_t g);
INTERNAL uint32_t dbgheap_owner_of(uintptr_t g);

#define FIELD(type, base, offset) (*(type *)((base) + (offset)))

// is_go_thread reports whether Go started the thread whose g0 this is. Only then has
// the runtime stored a program counter in g0.sched, which follows g.m.
static inline int is_go_thread(uintptr_t g0) { return FIELD(uintptr_t, g0, shared.g_m + 2 * sizeof(uintptr_t)) != 0; }

// has_left_go reports whether a thread of Go's is running its destructors, and the
// collector has reused the memory of its g0 or m. The runtime leaves the thread's g as it was.
static inline int has_left_go(const struct thread *t, uintptr_t m) {
	return t->own_m != 0 && (m != t->own_m || FIELD(uintptr_t, m, 0) != t->own_g0);
}

// look_at_go brings the Go side of t up to date. It reports false if the Go runtime
// itself is calling, as it does to start a thread.
static inline int look_at_go(struct thread *t) {
	uintptr_t function = LOAD(shared.thread_g);
	uintptr_t g0 = function != 0 ? ((uintptr_t(*)(void))function)() : 0;
	uintptr_t m = g0 != 0 ? FIELD(uintptr_t, g0, shared.g_m) : 0;
	int left = has_left_go(t, m);
	if (m != 0 && LIKELY(!left)) {
		uintptr_t g = FIELD(uintptr_t, m, shared.m_curg);
		int32_t depth = FIELD(int32_t, m, shared.m_ncgocall + 8);
		if (LIKELY(depth > 0 && g != 0 && FIELD(uintptr_t, g, shared.g_syscallsp) != 0)) {
			if (t->call != FIELD(uint64_t, m, shared.m_ncgocall) || t->depth != depth || t->m != m)
				dbgheap_enter_call(t, m, g);
			return 1;
		}
	}
	t->m = 0;
	t->go_stack = t->owner = 0;
	return !left && (m == 0 || !is_go_thread(g0));
}

// site_of returns the site of a call that returns to pc. It follows look_at_go.
static inline uint32_t site_of(struct thread *t, uintptr_t pc) {
	size_t i = (pc ^ pc >> 8 ^ t->go_stack) % cached_sites;
	if (LIKELY(t->sites[i].pc == pc && t->sites[i].go_stack == t->go_stack && t->origin == 0))
		return t->sites[i].site;
	return dbgheap_new_site(t, pc);
}

// Blocks (block.c). Each pc is the return address of the program's call.

INTERNAL void *dbgheap_alloc(size_t size, size_t align, int family, int zero, uintptr_t pc);
// dbgheap_release frees p if it lies in a native or a Go span, and reports whether it does.
INTERNAL int dbgheap_release(void *p, int family, uintptr_t pc);
// dbgheap_size returns the size of the live block at p, NO_BLOCK if p is in one of
// those spans but is no such block, or NOT_OURS.
#define NO_BLOCK ((size_t)-1)
#define NOT_OURS ((size_t)-2)
INTERNAL size_t dbgheap_size(const void *p);
// dbgheap_grow reports whether it could make a large native block larger where it lies.
INTERNAL int dbgheap_grow(void *p, size_t size);
// dbgheap_alloc_to_grow is dbgheap_alloc with room for that.
INTERNAL void *dbgheap_alloc_to_grow(size_t size, uintptr_t pc);
// dbgheap_note tells Go of an event at a site. The block may be NULL.
INTERNAL void dbgheap_note(struct thread *t, enum note_kind kind, uint32_t detail, const void *address, const struct block *b, uint32_t site);

// dbgheap_forked is set in the child of a fork, which has no Go runtime.
INTERNAL extern int dbgheap_forked;

// The allocator as the program sees it (route.c).

// A real_heap is the C library's own functions. Any may be NULL: a static link has none.
struct real_heap {
	void *(*malloc)(size_t);
	void *(*calloc)(size_t, size_t);
	void *(*realloc)(void *, size_t);
	void *(*memalign)(size_t, size_t);
	void (*free)(void *);
	size_t (*usable)(void *);
};

INTERNAL extern int dbgheap_mode;
INTERNAL extern struct real_heap dbgheap_real;
// dbgheap_own_malloc is set if the program has its own, whose blocks the C library cannot measure.
INTERNAL extern int dbgheap_own_malloc;
// While dbgheap_avoid_real is set, this thread's blocks come from our own heap in any mode.
INTERNAL extern THREAD_LOCAL int dbgheap_avoid_real;
// dbgheap_decide is called while the mode is undecided, and dbgheap_never_issued
// reports whether the real malloc cannot have issued p. Each platform has its own.
INTERNAL void dbgheap_decide(void);
INTERNAL int dbgheap_never_issued(const void *p);

INTERNAL void *dbgheap_route_alloc(size_t size, size_t align, int family, int zero, uintptr_t pc);
INTERNAL void dbgheap_route_free(void *p, int family, uintptr_t pc);
INTERNAL void *dbgheap_route_realloc(void *p, size_t size, uintptr_t pc);
INTERNAL size_t dbgheap_route_usable(void *p);

#define CALLER ((uintptr_t)__builtin_return_address(0))

#endif
