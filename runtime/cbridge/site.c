// Where a call came from: the Go stack under the cgo call, the C return address, and the test.
// Only addresses are kept. Go gives them names if there is a report.

#include <string.h>

#include "internal.h"

enum {
	max_go_frames = 32,
	max_c_frames = 128,
	bucket_count = 1 << 17,
#ifdef _WIN32
	trace_bytes = 64 << 20, // Windows counts untouched pages against its limit
#else
	trace_bytes = sizeof(void *) == 8 ? 256 << 20 : 16 << 20,
#endif
};

// The start of the traces' memory holds unknown_trace, and the heads of the hash chains.
#define FIRST_TRACE ((uint32_t)((64 + bucket_count * sizeof(uint32_t)) / 8))

static struct trace *trace_at(char *traces, uint32_t id) { return (struct trace *)(traces + (size_t)id * 8); }

static char *traces(void) {
	static int starting;
	char *p = LOAD(shared.traces);
	if (UNLIKELY(p == NULL)) {
		lock(&starting);
		if (shared.traces == NULL) {
			shared.traces_used = FIRST_TRACE;
			STORE(shared.traces, dbgheap_table(trace_bytes));
		}
		unlock(&starting);
		p = shared.traces;
	}
	return p;
}

struct trace *dbgheap_trace(uint32_t id) {
	char *all = traces();
	return all != NULL ? trace_at(all, id) : NULL;
}

// dbgheap_intern takes no lock. Two threads may add the same words at once, which does no harm.
uint32_t dbgheap_intern(const uintptr_t *words, uint32_t count) {
	char *all = traces();
	if (all == NULL)
		return unknown_trace;
	uint64_t hash = count;
	for (uint32_t i = 0; i < count; i++)
		hash = (hash << 7 | hash >> 57) ^ words[i];
	uint32_t *head = (uint32_t *)(all + 64) + (hash * 0x9E3779B97F4A7C15u >> 40) % bucket_count;
	size_t size = count * sizeof *words;
	for (uint32_t id = LOAD(*head); id != 0; id = trace_at(all, id)->next)
		if (trace_at(all, id)->count == count && memcmp(trace_at(all, id)->words, words, size) == 0)
			return id;

	uint32_t units = (uint32_t)round_up(sizeof(struct trace) + size, 8) / 8;
	uint32_t id = LOAD(shared.traces_used);
	do {
		if (id + units > trace_bytes / 8)
			return unknown_trace;
	} while (!CAS(shared.traces_used, id, id + units));
	struct trace *trace = trace_at(all, id);
	memcpy(trace->words, words, size);
	trace->count = count;
	trace->next = LOAD(*head);
	while (!CAS(*head, trace->next, id)) {
	}
	return id;
}

uint32_t dbgheap_walk(uintptr_t g, uintptr_t pc, uintptr_t fp) {
	uintptr_t pcs[max_go_frames + max_c_frames];
	uint32_t count = 0, most = max_go_frames + LOAD(shared.c_frames);
	if (pc != 0)
		pcs[count++] = pc;
	// A g starts with the bounds of its stack. Under a callback the chain goes on into C's.
	uintptr_t low = FIELD(uintptr_t, g, 0), high = FIELD(uintptr_t, g, sizeof g) - 2 * sizeof g;
	while (count < most && low <= fp && fp <= high) {
		pcs[count++] = FIELD(uintptr_t, fp, sizeof fp);
		low = fp + 1;
		fp = FIELD(uintptr_t, fp, 0);
	}
	return count > 0 ? dbgheap_intern(pcs, count) : 0;
}

uint32_t dbgheap_owner_of(uintptr_t g) {
	uint32_t count = LOAD(shared.tag_count);
	if (count == 0)
		return 0;
	uintptr_t labels = shared.g_labels != 0 ? FIELD(uintptr_t, g, shared.g_labels) : 0;
	for (uint32_t i = count; labels != 0 && i-- > 0;)
		if (shared.tags[i].labels == labels)
			return (uint32_t)shared.tags[i].owner;
	for (uint32_t i = count; i-- > 0;) // the test has set labels of its own
		if (shared.tags[i].g == g)
			return i;
	return 0;
}

void dbgheap_enter_call(struct thread *t, uintptr_t m, uintptr_t g) {
	uint32_t epoch = LOAD(shared.epoch);
	uintptr_t labels = shared.g_labels != 0 ? FIELD(uintptr_t, g, shared.g_labels) : 0;
	if (t->m == 0 || t->g != g || t->labels != labels || t->owner_epoch != epoch) {
		t->g = g;
		t->labels = labels;
		t->owner_epoch = epoch;
		t->owner = dbgheap_owner_of(g);
	}
	t->issued_before_call = t->issued;
	if (!t->contended)
		t->request = t->last_request;
	t->m = m;
	t->call = FIELD(uint64_t, m, shared.m_ncgocall);
	t->depth = FIELD(int32_t, m, shared.m_ncgocall + 8);
	// g.syscallsp is followed by syscallpc and syscallbp.
	t->go_stack = dbgheap_walk(g, 0, FIELD(uintptr_t, g, shared.g_syscallsp + 2 * sizeof g));

	if (t->own_m == 0 && is_go_thread(FIELD(uintptr_t, m, 0))) {
		t->own_m = m;
		t->own_g0 = FIELD(uintptr_t, m, 0);
		dbgheap_go_thread_allocates();
	}
}

uint32_t dbgheap_new_site(struct thread *t, uintptr_t pc) {
	uintptr_t words[2 + max_c_frames];
	words[0] = t->go_stack;
	words[1] = t->origin;
	words[2] = pc;
	size_t frames = 1, wanted = LOAD(shared.c_frames);
	if (wanted > 1 && !t->unwinding && !dbgheap_forked) {
		t->unwinding = 1; // the unwinder may allocate
		size_t found = dbgheap_unwind(pc, words + 2, wanted);
		frames = found > 0 ? found : 1;
		t->unwinding = 0;
	}
	uint32_t site = dbgheap_intern(words, (uint32_t)(2 + frames));
	if (wanted <= 1 && t->origin == 0 && LOAD(shared.ready)) {
		size_t i = (pc ^ pc >> 8 ^ t->go_stack) % cached_sites;
		t->sites[i].pc = pc;
		t->sites[i].go_stack = t->go_stack;
		t->sites[i].site = site;
	}
	return site;
}

void dbgheap_peek(uintptr_t *to, uintptr_t from, size_t words) { memcpy(to, (void *)from, words * sizeof *to); }

uintptr_t dbgheap_thread_g(uintptr_t function) { return ((uintptr_t(*)(void))function)(); }

uint32_t dbgheap_go_stack(void) {
	struct thread *t = self();
	return t != NULL && look_at_go(t) ? t->go_stack : 0;
}
