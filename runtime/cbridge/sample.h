// Sampling, for a profile. Every block stays in the real heap, which so behaves as it
// does without dbgheap. A table beside it knows the few that were taken.

#ifndef DBGHEAP_SAMPLE_H
#define DBGHEAP_SAMPLE_H

#include "internal.h"

enum { sample_buckets = 1 << 16 };

// dbgheap_to_sample is how many more bytes this thread allocates before one is taken.
INTERNAL extern THREAD_LOCAL int64_t dbgheap_to_sample;
// dbgheap_in_use says which buckets of the table have a sample.
INTERNAL extern uint8_t dbgheap_in_use[sample_buckets];

// dbgheap_sample sees whether a new block is taken. It returns p, which may be NULL.
INTERNAL void *dbgheap_sample(void *p, size_t size, uintptr_t pc);
// dbgheap_unsample comes before the real free of a block that may_be_sample.
INTERNAL void dbgheap_unsample(const void *p);

// passes_unsampled counts a block and reports true, or else leaves it to dbgheap_sample.
static inline int passes_unsampled(size_t size) {
	if (UNLIKELY(size >= (uint64_t)OWN(dbgheap_to_sample) || size >= (uint64_t)shared.sample))
		return 0;
	OWN(dbgheap_to_sample) -= (int64_t)size;
	return 1;
}

// Blocks that lie together share cache lines of dbgheap_in_use. Large ones differ in the higher bits.
static inline size_t bucket_of(const void *p) { return (((uintptr_t)p >> 4) + ((uintptr_t)p >> 20)) % sample_buckets; }

static inline int may_be_sample(const void *p) { return __atomic_load_n(&dbgheap_in_use[bucket_of(p)], __ATOMIC_RELAXED); }

#endif
