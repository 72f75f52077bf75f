// The state of each thread, and the notes that it leaves for Go.

#include "internal.h"

THREAD_LOCAL struct thread *dbgheap_self;
int dbgheap_forked;

// A thread's variables lie at the top of its stack's mapping. By this one the scan for
// leaks knows such a mapping, and whose it is, even after the thread has ended.
static THREAD_LOCAL volatile struct {
	uintptr_t seal, id, record;
} cookie;

#define COOKIE_SEAL ((uintptr_t)0xD8C4A1F35E6B9207u) // as in internal/procmem

static int threads_lock;
static struct thread *threads, *cursor;

// ended looks at a few threads for one that has ended. Frees go on after any
// destructor has run, so only the system can say that a thread is gone.
static struct thread *ended(void) {
	for (int tries = 0; tries < 8 && threads != NULL; tries++) {
		cursor = cursor != NULL && cursor->next != NULL ? cursor->next : threads;
		if (dbgheap_thread_ended(cursor->id))
			return cursor;
	}
	return NULL;
}

static void bind(struct thread *t) {
	t->id = dbgheap_thread_id();
	OWN(cookie).id = (uintptr_t)t->id;
	OWN(cookie).record = dbgheap_thread_record();
	OWN(cookie).seal = (uintptr_t)&OWN(cookie) ^ COOKIE_SEAL;
	OWN(dbgheap_self) = t;
}

struct thread *dbgheap_enrol(void) {
	lock(&threads_lock);
	struct thread *t = dbgheap_forked ? NULL : ended(); // a fork may have caught the others in mid-call
	if (t == NULL && (t = dbgheap_table(sizeof *t)) != NULL) {
		t->next = threads;
		threads = t;
	}
	if (t != NULL) {
		t->m = t->own_m = 0;
		bind(t);
	}
	unlock(&threads_lock);
	return t;
}

int64_t dbgheap_issued(void) {
	int64_t sum = 0;
	lock(&threads_lock);
	for (struct thread *t = threads; t != NULL; t = t->next)
		sum += LOAD(t->issued);
	unlock(&threads_lock);
	return sum;
}

void dbgheap_lock_threads(void) { lock(&threads_lock); }

void dbgheap_unlock_threads(int in_child) {
	if (in_child) {
		dbgheap_forked = 1;
		shared.walking = 0;
		if (OWN(dbgheap_self) != NULL)
			bind(OWN(dbgheap_self));
	}
	unlock(&threads_lock);
}

// A program that never calls Go's side of dbgheap must not fill its memory with notes.
enum { max_unread_faults = 10000 };

void dbgheap_note(struct thread *t, enum note_kind kind, uint32_t detail, const void *address, const struct block *b, uint32_t site) {
	if (dbgheap_forked || (kind != note_go_block && LOAD(shared.unread_faults) >= max_unread_faults))
		return;
	// Taking the whole list of spare notes at once needs no lock.
	if (t->spare_notes == NULL && LOAD(shared.spare_notes) != NULL)
		t->spare_notes = __atomic_exchange_n(&shared.spare_notes, NULL, __ATOMIC_ACQUIRE);
	struct note *n = t->spare_notes;
	if (n != NULL)
		t->spare_notes = n->next;
	else if ((n = dbgheap_table(sizeof *n)) == NULL)
		return;

	*n = (struct note){.kind = kind, .detail = detail, .address = (char *)address, .site = site, .owner = t->owner};
	if (b != NULL) {
		n->record = *b->record;
		n->data = b->data;
		n->size = b->size;
	}
	if (kind != note_go_block)
		ADD(shared.unread_faults, 1);
	n->next = LOAD(shared.notes);
	while (!CAS(shared.notes, n->next, n)) {
	}
}
