// What each system's handler of bad accesses shares.

#include "internal.h"

// A machine is what the system tells of the thread that faulted.
struct machine {
	uintptr_t pc, sp, fp;
	const uintptr_t *registers;
	size_t count;
	uint32_t access; // 1 for a read, 2 for a write, or 0
};

// dbgheap_goroutine_at returns the goroutine whose own code was running, or 0 if C's or the runtime's was.
INTERNAL uintptr_t dbgheap_goroutine_at(const struct machine *at);
// dbgheap_note_page_hit notes a hit on one of a native block's inaccessible pages, and
// opens that page so that the program can go on. It reports whether the fault was that.
INTERNAL int dbgheap_note_page_hit(char *address, const struct machine *at);
