//go:build (!linux && !(windows && amd64)) || android || asan || msan

// Where malloc and free are not replaced. A sanitizer has its own, and must see every block.

#include "internal.h"

int dbgheap_attach(int mode, int interpose) {
	(void)mode, (void)interpose;
	dbgheap_mode = mode_off;
	return 0;
}

void dbgheap_watch_end(int library) { (void)library; }

void dbgheap_decide(void) { dbgheap_mode = mode_off; }

int dbgheap_never_issued(const void *p) {
	(void)p;
	return 0;
}

void dbgheap_go_thread_allocates(void) {}

size_t dbgheap_unwind(uintptr_t pc, uintptr_t *to, size_t most) {
	(void)pc, (void)to, (void)most;
	return 0;
}

void dbgheap_registers(const int32_t *threads, size_t count, uintptr_t *words) { (void)threads, (void)count, (void)words; }
