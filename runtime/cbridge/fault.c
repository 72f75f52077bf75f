// Hits on guard pages.

#include "fault.h"

uintptr_t dbgheap_goroutine_at(const struct machine *at) {
	uintptr_t g = shared.thread_g != 0 ? dbgheap_thread_g(shared.thread_g) : 0;
	if (g == 0 || FIELD(uintptr_t, g, shared.g_m) == 0 || FIELD(uintptr_t, FIELD(uintptr_t, g, shared.g_m), shared.m_curg) != g)
		return 0;
	return FIELD(uintptr_t, g, 0) <= at->sp && at->sp < FIELD(uintptr_t, g, sizeof g) ? g : 0;
}

int dbgheap_note_page_hit(char *address, const struct machine *at) {
	struct layout *s = native_span(address);
	struct block b;
	struct thread *t;
	if (s == NULL || !find_block(s, address, &b) || !(b.record->bits & bit_paged) || (t = self()) == NULL)
		return 0;
	if (b.record->freed == 0 && address < b.data + b.size)
		return 0; // the program has protected its own block
	uintptr_t g = dbgheap_goroutine_at(at), words[] = {0, 0, at->pc + 1};
	if (g != 0) {
		t->m = 0;
		t->owner = dbgheap_owner_of(g);
		words[0] = dbgheap_walk(g, at->pc + 1, at->fp);
	} else {
		look_at_go(t);
		words[0] = t->go_stack;
	}
	dbgheap_note(t, note_page, at->access, address, &b, dbgheap_intern(words, g != 0 ? 2 : 3));
	return dbgheap_protect((void *)((uintptr_t)address & ~(dbgheap_page_size() - 1)), dbgheap_page_size(), 0);
}
