//go:build unix

// What the allocator needs of the system. None of it changes errno: free must not.

#define _GNU_SOURCE
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "internal.h"

#ifdef DBGHEAP_LINUX
#include <sys/syscall.h>
#endif

#ifndef MAP_NORESERVE
#define MAP_NORESERVE 0
#endif

// succeeded returns whether a call's result is 0, and puts errno back.
static int succeeded(int saved_errno, long result) {
	errno = saved_errno;
	return result == 0;
}

size_t dbgheap_page_size(void) {
	static size_t size;
	if (size == 0)
		size = (size_t)sysconf(_SC_PAGESIZE);
	return size;
}

void *dbgheap_map(size_t size, int sparse) {
	int saved = errno;
	void *p = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON | (sparse ? MAP_NORESERVE : 0), -1, 0);
#ifdef MADV_NOHUGEPAGE
	if (p != MAP_FAILED && sparse)
		madvise(p, size, MADV_NOHUGEPAGE);
#endif
	return succeeded(saved, p == MAP_FAILED) ? p : NULL;
}

void dbgheap_unmap(void *p, size_t size) {
	int saved = errno;
	if (!succeeded(saved, munmap(p, size)))
		dbgheap_discard(p, size); // at the limit on mappings, the kernel cannot split one
}

void dbgheap_populate(void *p, size_t size) {
#ifdef DBGHEAP_LINUX
	enum { populate_write = 23 }; // MADV_POPULATE_WRITE; before Linux 5.14 they come one by one
	int saved = errno;
	succeeded(saved, madvise(p, size, populate_write));
#else
	(void)p, (void)size;
#endif
}

int dbgheap_discard(void *p, size_t size) {
	int saved = errno;
#ifdef DBGHEAP_LINUX
	return succeeded(saved, madvise(p, size, MADV_DONTNEED));
#else
	return succeeded(saved, mmap(p, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON | MAP_FIXED, -1, 0) == MAP_FAILED);
#endif
}

int dbgheap_protect(void *p, size_t size, int sealed) {
	int saved = errno;
	return succeeded(saved, mprotect(p, size, sealed ? PROT_NONE : PROT_READ | PROT_WRITE));
}

void dbgheap_yield(void) { sched_yield(); }

void dbgheap_say(const char *text) {
	int saved = errno;
	succeeded(saved, write(STDERR_FILENO, text, strlen(text)));
}

void dbgheap_trap(void) { raise(SIGTRAP); }

uintptr_t dbgheap_thread_record(void) { return (uintptr_t)pthread_self(); }

#ifdef DBGHEAP_LINUX
long dbgheap_thread_id(void) { return syscall(SYS_gettid); }

int dbgheap_thread_ended(long id) {
	int saved = errno;
	int ended = syscall(SYS_tgkill, getpid(), id, 0) != 0 && errno == ESRCH;
	errno = saved;
	return ended;
}
#else
long dbgheap_thread_id(void) { return 0; }

int dbgheap_thread_ended(long id) {
	(void)id;
	return 0;
}
#endif
