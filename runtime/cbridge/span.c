// Spans of equal slots, their tables, and the page map that finds them.

#include <string.h>

#include "internal.h"

struct shared_state dbgheap_shared __attribute__((aligned(64))) = {.quarantine = 1 << 20};

enum {
	span_bytes = 128 << 10, // small, since a test's check reads the spans that it has used
	min_slots = 8,
	margin = 512, // at each end, so that a write just outside a slot is damage and not a crash
	table_chunk = 16 << 20,
	kept_empty = 64 << 20, // bytes of empty spans that stay mapped, for work that comes in waves
	no_slot = 0xFFFF,
};

static struct class {
	int lock;
	int filled;           // a span has been used up, so the next is likely to be, too
	struct span *open;    // those with a free slot
	struct span *unused;  // structs with no memory
	struct span *waiting; // large ones that could not be unmapped while Go was reading
} __attribute__((aligned(64))) classes[class_count];

static size_t empty_bytes;

// Tables. The page map gives them a span of no slots, which tells the scan for leaks to pass over them.

static int table_lock;
static char *table_next, *table_end;
static struct layout no_slots;

static int map_pages(const char *p, size_t size, struct layout *span);

static void *map_table(size_t size) {
	size_t page = dbgheap_page_size();
	char *p = dbgheap_map(size + 2 * page, 1);
	if (p == NULL)
		return NULL;
	// A runaway write from a neighbouring span faults before it gets in.
	dbgheap_protect(p, page, 1);
	dbgheap_protect(p + page + size, page, 1);
	return p + page;
}

static void *table_locked(size_t size) {
	size = round_up(size, 64);
	if (size > (size_t)(table_end - table_next)) {
		size_t chunk = size > table_chunk ? round_up(size, table_chunk) : table_chunk;
		char *p = map_table(chunk);
		if (p == NULL || !map_pages(p, chunk, &no_slots))
			return NULL;
		if (size > table_chunk)
			return p;
		table_next = p;
		table_end = p + chunk;
	}
	table_next += size;
	return table_next - size;
}

void *dbgheap_table(size_t size) {
	lock(&table_lock);
	void *p = table_locked(size);
	unlock(&table_lock);
	return p;
}

// map_pages needs table_lock. The map's own levels hold no address of a block, so the scan may read them.
static int map_pages(const char *p, size_t size, struct layout *span) {
	if (shared.pages == NULL)
		STORE(shared.pages, map_table(sizeof(void *) << root_bits));
	uint64_t page = (uint64_t)(uintptr_t)p >> page_bits;
	for (uint64_t end = page + (size >> page_bits); page < end; page++) {
		if (shared.pages == NULL || page >> leaf_bits >= 1 << root_bits)
			return 0;
		struct layout ***leaf = &shared.pages[page >> leaf_bits];
		if (*leaf == NULL)
			STORE(*leaf, map_table(sizeof(void *) << leaf_bits));
		if (*leaf == NULL)
			return 0;
		STORE((*leaf)[page & ((1 << leaf_bits) - 1)], span);
	}
	return 1;
}

static int set_pages(struct span *s, struct layout *to) {
	lock(&table_lock);
	int ok = map_pages(s->mem, s->mem_size, to);
	unlock(&table_lock);
	return ok;
}

// Spans. All below needs the class's lock.

static void open_span(struct class *c, struct span *s) {
	s->open = 1;
	s->prev = NULL;
	s->next = c->open;
	if (c->open != NULL)
		c->open->prev = s;
	c->open = s;
}

static void close_span(struct class *c, struct span *s) {
	s->open = 0;
	*(s->prev != NULL ? &s->prev->next : &c->open) = s->next;
	if (s->next != NULL)
		s->next->prev = s->prev;
}

static struct span *new_struct(int class, size_t slots) {
	enum { header = 192, per_slot = sizeof(struct record) + sizeof(uint32_t) + sizeof(uint16_t) };
	_Static_assert(sizeof(struct span) <= header, "a span's struct must fit before its records");
	struct span *s = dbgheap_table(header + slots * per_slot);
	if (s == NULL)
		return NULL;
	s->class = class;
	s->layout.slots = (uint32_t)slots;
	s->layout.records = (struct record *)((char *)s + header);
	s->links = (uint16_t *)placement(&s->layout, (uint32_t)slots);
	s->next_of_all = LOAD(shared.spans);
	while (!CAS(shared.spans, s->next_of_all, s)) {
	}
	return s;
}

static struct span *new_span(int class, size_t slot_size) {
	enum { skew = min_align - guard_size };
	struct class *c = &classes[class];
	size_t slots = (span_bytes - 2 * margin - skew) / slot_size;
	if (class == large_class)
		slots = 1;
	else if (slots < min_slots)
		slots = min_slots;
	if (c->unused == NULL && (c->unused = new_struct(class, slots)) == NULL)
		return NULL;
	struct span *s = c->unused;
	s->mem_size = round_up(slots * slot_size + 2 * margin + skew, dbgheap_page_size());
	if ((s->mem = dbgheap_map(s->mem_size, 0)) == NULL)
		return NULL;
	if (c->filled && slot_size <= dbgheap_page_size())
		dbgheap_populate(s->mem, s->mem_size);
	s->layout.first = s->mem + margin + skew;
	s->layout.slot_size = slot_size;
	s->layout.reciprocal = class == large_class ? 0 : (((uint64_t)1 << div_shift) - 1) / slot_size + 1;
	s->free = no_slot;
	if (!set_pages(s, &s->layout)) {
		set_pages(s, NULL);
		dbgheap_unmap(s->mem, s->mem_size);
		return NULL;
	}
	c->unused = s->next;
	if (class != large_class) {
		open_span(c, s);
		ADD(empty_bytes, s->mem_size);
	}
	return s;
}

// unmap_span reports false, and does nothing, while Go is reading the spans.
static int unmap_span(struct class *c, struct span *s) {
	ADD(shared.releasing, 1);
	int may = __atomic_load_n(&shared.walking, __ATOMIC_SEQ_CST) == 0;
	if (may) {
		if (s->open)
			close_span(c, s);
		set_pages(s, NULL);
		memset(s->layout.records, 0, s->layout.carved * sizeof(struct record));
		STORE(s->layout.carved, 0);
		dbgheap_unmap(s->mem, s->mem_size);
		s->next = c->unused;
		c->unused = s;
	}
	ADD(shared.releasing, -1);
	return may;
}

static int take_one(int class, size_t slot_size, struct slot *slot) {
	struct class *c = &classes[class];
	struct span *s = c->open != NULL ? c->open : new_span(class, slot_size);
	if (s == NULL)
		return 0;
	uint32_t i = s->free;
	if (i == no_slot) {
		i = s->layout.carved;
		s->layout.records[i].bits = bit_released;
		STORE(s->layout.carved, i + 1);
	} else {
		s->free = s->links[i];
	}
	if (s->used++ == 0 && s->open)
		ADD(empty_bytes, -s->mem_size);
	if (s->used == s->layout.slots && s->open) {
		close_span(c, s);
		c->filled = 1;
	}
	*slot = (struct slot){s, i, 0};
	return 1;
}

int dbgheap_take(int class, size_t slot_size, struct slot *slots, int count) {
	int n = 0;
	lock(&classes[class].lock);
	while (n < count && take_one(class, slot_size, &slots[n]))
		n++;
	unlock(&classes[class].lock);
	return n;
}

static void give_large(struct class *c, struct span *s) {
	s->used = 0;
	s->next = c->waiting;
	for (c->waiting = s; s != NULL; s = c->waiting) {
		struct span *rest = s->next;
		if (!unmap_span(c, s))
			break;
		c->waiting = rest;
	}
}

void dbgheap_give(const struct slot *slots, int count) {
	if (count == 0)
		return;
	struct class *c = &classes[slots[0].span->class];
	lock(&c->lock);
	for (int n = 0; n < count; n++) {
		struct span *s = slots[n].span;
		if (s->class == large_class) {
			give_large(c, s);
			continue;
		}
		s->links[slots[n].index] = (uint16_t)s->free;
		s->free = slots[n].index;
		if (!s->open)
			open_span(c, s);
		size_t size = s->mem_size;
		if (--s->used == 0 && ADD(empty_bytes, size) > kept_empty && unmap_span(c, s))
			ADD(empty_bytes, -size);
	}
	unlock(&c->lock);
}

void dbgheap_lock_all(void) {
	for (int i = 0; i < class_count; i++)
		lock(&classes[i].lock);
	lock(&table_lock);
}

void dbgheap_unlock_all(void) {
	unlock(&table_lock);
	for (int i = 0; i < class_count; i++)
		unlock(&classes[i].lock);
}
