// The structures that C shares with Go, and what the C files here share with each other.
//
// The C code only guards, records and notes events. It never calls Go: it leaves a
// note, and Go reads the notes before it next allocates, checks or reports.
// internal/native describes the design, and has each shared struct again.

#ifndef DBGHEAP_HEAP_H
#define DBGHEAP_HEAP_H

#include <stddef.h>
#include <stdint.h>

#if defined(__linux__) && !defined(__ANDROID__)
#define DBGHEAP_LINUX 1
#endif

#ifdef _WIN32
#define INTERNAL
#else
#define INTERNAL __attribute__((visibility("hidden")))
#endif

#define LIKELY(x) __builtin_expect(!!(x), 1)
#define UNLIKELY(x) __builtin_expect(!!(x), 0)
#define LOAD(x) __atomic_load_n(&(x), __ATOMIC_ACQUIRE)
#define STORE(x, v) __atomic_store_n(&(x), v, __ATOMIC_RELEASE)
#define ADD(x, n) __atomic_add_fetch(&(x), n, __ATOMIC_SEQ_CST)
#define CAS(x, old, new) __atomic_compare_exchange_n(&(x), &(old), new, 0, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST)

// As in internal/base, internal/slab and internal/ledger.
enum { page_bits = 12, leaf_bits = 18, root_bits = 18, div_shift = 40 };
enum { min_align = 16, guard_size = 8, max_rear_guard = 256, sparse_edge = 64 << 10 };
enum { guard_byte = 0xFD, fresh_byte = 0xCD, freed_byte = 0xDD };
enum {
	family_shift = 3,
	family_mask = 3 << family_shift,
	bit_reported = 1 << 5,
	bit_exempt = 1 << 6,
	bit_placed = 1 << 8,
	bit_paged = 1 << 9,
	bit_sparse = 1 << 11,
	bit_released = 1 << 12,
	owner_shift = 14,
};

// The families of native blocks.
enum { family_malloc, family_new, family_new_array };

// freeing is set in record.freed until the block has its fill.
#define FREEING 0x80000000u
// unnumbered is the request number of a block that is not the program's own doing.
enum { unnumbered = -1 };

struct record {
	int64_t request;
	uint32_t origin, freed; // traces
	uint32_t slack;         // the slot's size less the block's
	uint32_t bits;
};

struct __attribute__((aligned(8))) layout {
	int64_t newest;
	uint64_t reciprocal;
	char *first;
	uintptr_t slot_size;
	struct record *records; // and after them a uint32_t for each slot: where a placed block starts
	uint32_t slots, carved;
};

// A span's struct is never freed, only used again for the same size class.
struct span {
	struct layout layout;
	struct span *next_of_all;
	uint32_t scan_stamp, scan_index; // Go's

	char *mem;
	size_t mem_size;
	uint16_t *links; // the free list
	uint32_t free, used;
	int class, open;
	struct span *prev, *next;
};

struct tally {
	int64_t bytes, blocks;
};

// A trace is a Go stack or a site. Its id is its offset in shared.traces, in units of 8 bytes.
// The words of a site are the id of its Go stack, the id of a Go origin or 0, and C return addresses.
struct trace {
	struct tally ever, live; // what the samples of a site stand for
	uint32_t next, count;
	uintptr_t words[];
};

// unknown_trace is the id of one with no words.
enum { unknown_trace = 1 };

enum note_kind {
	note_go_block,   // C has freed a block of Go's
	note_bad_free,   // of a freed block, or of a pointer into one
	note_mismatch,   // detail is the family of the free
	note_unknown,    // a free of what malloc never issued
	note_guards,     // damaged, found by the block's free
	note_quarantine, // a block was damaged when it left
	note_page,       // a hit on an inaccessible page; detail is 1 for a read, 2 for a write, or 0
};

struct __attribute__((aligned(8))) note {
	struct record record; // as it was
	struct note *next;
	char *address, *data;
	uintptr_t size;
	uint32_t kind, detail, site, owner;
};

// A tag gives a test to the goroutines that have its pprof labels, and to its own.
struct tag {
	uintptr_t labels, g, owner;
};

struct __attribute__((aligned(8))) shared_state {
	int64_t request; // the last number that any thread has taken
	char line1[120];

	int64_t quarantine, break_at, sample, max_paged;
	struct note *notes, *spare_notes;
	struct span *spans;
	struct layout ***pages, ***go_pages;
	char *traces;
	struct tag *tags;
	uintptr_t thread_g; // a function
	// Offsets into the Go runtime's structs. With no thread_g they are not known.
	uintptr_t g_m, g_syscallsp, g_labels, m_curg, m_ncgocall;
	uint32_t tag_count;
	uint32_t epoch; // goes up when threads are to drop their request numbers and tags
	uint32_t ready; // Go has started, and filled in the settings
	uint32_t c_frames;
	uint32_t leave_go_frees; // a hook may yet refuse them
	uint32_t out_of_pages;
	char line2[64];

	int32_t walking, releasing; // Go is reading the spans; C is unmapping one
	int32_t unread_faults;
	uint32_t traces_used;
};

INTERNAL extern struct shared_state dbgheap_shared;

// What a mode says of malloc.
enum mode { mode_undecided, mode_off, mode_check, mode_sample };

// What Go calls, besides the C library.

// dbgheap_attach sets the mode that Go's settings ask for. It returns these bits.
enum { sees_frees = 1, sees_mallocs = 2, has_real_heap = 4 };
INTERNAL int dbgheap_attach(int mode, int interpose);
// dbgheap_watch_end has Go called for its last words before a crash, and in a library at exit.
INTERNAL void dbgheap_watch_end(int library);
// dbgheap_free_at and dbgheap_realloc_at are for a call whose Go origin is known.
INTERNAL void dbgheap_free_at(void *p, uint32_t origin);
INTERNAL void *dbgheap_realloc_at(void *p, size_t size, uint32_t origin);
// dbgheap_malloc is malloc, which unlike cgo's C.malloc may return NULL.
INTERNAL void *dbgheap_malloc(size_t size);
// dbgheap_usable returns the size of a block of malloc's, or 1 where the C library does not tell.
INTERNAL size_t dbgheap_usable(void *p);
// dbgheap_issued returns how many blocks have been given a number.
INTERNAL int64_t dbgheap_issued(void);
// dbgheap_peek copies from the Go runtime's structs while a cgo call is under way.
INTERNAL void dbgheap_peek(uintptr_t *to, uintptr_t from, size_t words);
// dbgheap_thread_g calls gort.ThreadG's function, and dbgheap_go_stack returns the trace of the Go stack.
INTERNAL uintptr_t dbgheap_thread_g(uintptr_t function);
INTERNAL uint32_t dbgheap_go_stack(void);
// dbgheap_registers reads the general registers of other threads, register_words
// for each. Those of a thread that cannot be read are left as they were.
enum { register_words = 40 };
INTERNAL void dbgheap_registers(const int32_t *threads, size_t count, uintptr_t *words);

#endif
