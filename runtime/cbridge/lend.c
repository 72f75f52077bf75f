// The free and realloc that redirect.h sends C's calls to.
//
// Go's blocks come from the real malloc here, since a library that cgo did not compile
// may free them unseen. The last word of each is a mark. A redirected free that finds
// the mark leaves a note, and Go makes the real free when the block leaves quarantine.
// An unseen free leaves the mark behind, so Go checks each note against its own records.

#include <stdlib.h>
#include <string.h>

#include "internal.h"
#include "lend.h"

typedef uint64_t __attribute__((aligned(1), may_alias)) mark;

static volatile mark *mark_in(void *p, size_t usable) { return (mark *)((char *)p + usable) - 1; }
static uint64_t mark_for(const void *p) { return (uintptr_t)p ^ 0x5C1B7E93A6D2F048u; }

void *dbgheap_lend(size_t size) {
	void *p = malloc(size + sizeof(mark));
	size_t usable = p != NULL ? dbgheap_usable(p) : 0;
	if (usable >= size + sizeof(mark)) // not every C library tells
		*mark_in(p, usable) = mark_for(p);
	return p;
}

// lent_size returns the bytes that may be read of a block that has the mark, or else 0.
static size_t lent_size(void *p) {
	size_t usable = p != NULL ? dbgheap_usable(p) : 0;
	return usable > sizeof(mark) && *mark_in(p, usable) == mark_for(p) ? usable - sizeof(mark) : 0;
}

void dbgheap_take_back(void *p) {
	size_t size = lent_size(p);
	if (size > 0)
		*mark_in(p, size + sizeof(mark)) = 0;
	free(p);
}

#ifdef DBGHEAP_REDIRECTED

static void leave_to_go(void *p, uintptr_t pc) {
	struct thread *t = self();
	if (t != NULL) {
		look_at_go(t);
		dbgheap_note(t, note_go_block, 0, p, NULL, site_of(t, pc));
	}
}

void dbgheap_redirected_free(void *p) {
	if (lent_size(p) > 0)
		leave_to_go(p, CALLER);
	else
		free(p);
}

void *dbgheap_redirected_realloc(void *p, size_t size) {
	size_t old = lent_size(p);
	if (old == 0)
		return realloc(p, size);
	void *moved = malloc(size);
	if (moved != NULL) {
		memcpy(moved, p, old < size ? old : size);
		leave_to_go(p, CALLER);
	}
	return moved;
}

#endif
