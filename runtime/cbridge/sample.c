// Which blocks are samples, and what each site's samples add up to.

#include "sample.h"

// One byte is taken at random from each period of the bytes that a thread allocates.
// So each is as likely as any other, and totals vary little. A block of a whole period
// or more is always taken, and stands for itself.

THREAD_LOCAL int64_t dbgheap_to_sample;
static THREAD_LOCAL struct {
	int64_t rest; // bytes of the period after the one that is taken
	uint64_t random;
} sampler;

static void start_period(int64_t period) {
	if (OWN(sampler).random == 0)
		OWN(sampler).random = (uint64_t)dbgheap_thread_id() << 32 ^ (uintptr_t)&OWN(sampler);
	uint64_t x = OWN(sampler).random += 0x9E3779B97F4A7C15u;
	x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9u;
	x = (x ^ x >> 27) * 0x94D049BB133111EBu;
	int64_t offset = (int64_t)((x ^ x >> 31) % (uint64_t)period);
	OWN(dbgheap_to_sample) += OWN(sampler).rest + offset;
	OWN(sampler).rest = period - offset;
}

// weight_of returns how many bytes a block stands for, which is 0 if it is not taken.
static int64_t weight_of(size_t size) {
	int64_t period = shared.sample, weight = 0;
	if (size >= (uint64_t)period)
		return (int64_t)size;
	if (OWN(sampler).random == 0)
		start_period(period);
	for (OWN(dbgheap_to_sample) -= (int64_t)size; OWN(dbgheap_to_sample) < 0; weight += period)
		start_period(period);
	return weight;
}

// The table. The child of a fork writes no profile and leaves it alone, so a lock that
// was held at the fork does no harm.

struct sample {
	struct sample *next;
	const void *block;
	struct trace *site;
	struct tally weight;
};

uint8_t dbgheap_in_use[sample_buckets];
static struct sample *buckets[sample_buckets];

enum { stripe_count = 64 };
static struct stripe {
	int lock; // of every stripe_count'th bucket
	struct sample *spare;
} __attribute__((aligned(64))) stripes[stripe_count];

static void add(struct tally *to, struct tally weight, int sign) {
	ADD(to->bytes, sign * weight.bytes);
	ADD(to->blocks, sign * weight.blocks);
}

static void enter(const void *block, struct trace *site, struct tally weight) {
	size_t i = bucket_of(block);
	struct stripe *stripe = &stripes[i % stripe_count];
	lock(&stripe->lock);
	struct sample *s = stripe->spare != NULL ? stripe->spare : dbgheap_table(sizeof *s);
	if (s != NULL) {
		stripe->spare = s->next;
		*s = (struct sample){buckets[i], block, site, weight};
		buckets[i] = s;
		STORE(dbgheap_in_use[i], 1);
		add(&site->ever, weight, 1);
		add(&site->live, weight, 1);
	}
	unlock(&stripe->lock);
}

void *dbgheap_sample(void *p, size_t size, uintptr_t pc) {
	int64_t bytes = p != NULL && !dbgheap_forked ? weight_of(size) : 0;
	struct thread *t = bytes > 0 ? self() : NULL;
	if (t != NULL && look_at_go(t) && LOAD(shared.ready)) {
		struct trace *site = dbgheap_trace(site_of(t, pc));
		if (site != NULL)
			enter(p, site, (struct tally){bytes, bytes / (int64_t)size});
	}
	return p;
}

void dbgheap_unsample(const void *p) {
	if (dbgheap_forked)
		return;
	size_t i = bucket_of(p);
	struct stripe *stripe = &stripes[i % stripe_count];
	lock(&stripe->lock);
	struct sample **link = &buckets[i];
	while (*link != NULL && (*link)->block != p)
		link = &(*link)->next;
	struct sample *s = *link;
	if (s != NULL) {
		*link = s->next;
		STORE(dbgheap_in_use[i], buckets[i] != NULL);
		add(&s->site->live, s->weight, -1);
		s->next = stripe->spare;
		stripe->spare = s;
	}
	unlock(&stripe->lock);
}
