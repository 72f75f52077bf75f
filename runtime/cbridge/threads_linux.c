//go:build !android && !asan && !msan

// What must be done on, or to, another thread than the one that asks.

#define _GNU_SOURCE
#include <errno.h>
#include <limits.h>
#include <link.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>
#include <unwind.h>

#include "interpose_linux.h"

// A goroutine does not choose its thread, and Go may end any thread. What a library
// kept in the variables of such a thread is lost with it, but is not the program's leak.

static pthread_key_t at_thread_end;
static int have_key;

static void exempt(const void *p) {
	struct layout *s = native_span(p);
	struct block b;
	if (s != NULL && find_block(s, p, &b) && b.record->freed == 0)
		__atomic_or_fetch(&b.record->bits, bit_exempt, __ATOMIC_SEQ_CST);
}

static int exempt_variables(struct dl_phdr_info *file, size_t size, void *unused) {
	(void)size, (void)unused;
	for (int i = 0; i < file->dlpi_phnum && file->dlpi_tls_data != NULL; i++)
		if (file->dlpi_phdr[i].p_type == PT_TLS && (uintptr_t)file->dlpi_tls_data % sizeof(void *) == 0)
			for (size_t w = 0; w < file->dlpi_phdr[i].p_memsz / sizeof(void *); w++)
				exempt(((void **)file->dlpi_tls_data)[w]);
	return 0;
}

static void go_thread_ends(void *unused) {
	(void)unused;
	dl_iterate_phdr(exempt_variables, NULL);
	for (pthread_key_t key = 0; key < PTHREAD_KEYS_MAX; key++)
		exempt(pthread_getspecific(key));
}

// An early key has its destructor run before the others' values are cleared.
void dbgheap_start_threads(void) { have_key = pthread_key_create(&at_thread_end, go_thread_ends) == 0; }

void dbgheap_go_thread_allocates(void) {
	if (have_key)
		pthread_setspecific(at_thread_end, &have_key);
}

// C frames, by the unwind tables, so that a library needs no frame pointers.

#ifndef __GLIBC__
// A compiler for another C library may bring an unwinder that links only with glibc.
#pragma weak _Unwind_Backtrace
#pragma weak _Unwind_GetIP
#endif

struct unwinding {
	uintptr_t first, *to;
	size_t count, most;
};

static _Unwind_Reason_Code add_frame(struct _Unwind_Context *context, void *state) {
	struct unwinding *u = state;
	uintptr_t pc = _Unwind_GetIP(context);
	if (pc != 0 && (u->count > 0 || pc == u->first))
		u->to[u->count++] = pc;
	return u->count < u->most ? _URC_NO_REASON : _URC_END_OF_STACK;
}

size_t dbgheap_unwind(uintptr_t pc, uintptr_t *to, size_t most) {
	enum { unwinder_size = 32 << 10 };
	_Unwind_Reason_Code (*volatile backtrace)(_Unwind_Trace_Fn, void *) = _Unwind_Backtrace;
	int from_unwinder = pc - (uintptr_t)backtrace < unwinder_size; // which allocates under its lock
	struct unwinding u = {pc, to, 0, most};
	if (backtrace != NULL && !from_unwinder)
		backtrace(add_frame, &u);
	return u.count;
}

// A thread that waits in C may have its only pointer to a block in a register. A signal
// would not reach one that blocks them all, so a helper process looks with ptrace. It
// shares our memory, but not our C library's idea of threads, and so only makes system calls.

struct inspection {
	const int32_t *threads;
	size_t count;
	uintptr_t *words;
	int allowed;
};

static int inspect(void *state) {
	struct inspection *job = state;
	while (!LOAD(job->allowed))
		syscall(SYS_sched_yield);
	for (size_t i = 0; i < job->count; i++) {
		long id = job->threads[i];
		int status = 0;
		if (syscall(SYS_ptrace, PTRACE_SEIZE, id, 0L, 0L) != 0)
			continue;
		syscall(SYS_ptrace, PTRACE_INTERRUPT, id, 0L, 0L);
		syscall(SYS_wait4, id, &status, __WALL, 0L);
		struct iovec into = {job->words + i * register_words, register_words * sizeof(uintptr_t)};
		syscall(SYS_ptrace, PTRACE_GETREGSET, id, (long)NT_PRSTATUS, &into);
		int stopped_for_signal = WIFSTOPPED(status) && status >> 16 == 0;
		syscall(SYS_ptrace, PTRACE_DETACH, id, 0L, stopped_for_signal ? (long)WSTOPSIG(status) : 0L);
	}
	return 0;
}

void dbgheap_registers(const int32_t *threads, size_t count, uintptr_t *words) {
	enum { stack_size = 64 << 10 };
	struct inspection job = {threads, count, words, 0};
	char *stack = dbgheap_map(stack_size, 0);
	if (stack == NULL)
		return;
	sigset_t all, before;
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	// With no signal at its end, the program's own wait and SIGCHLD do not see it.
	int helper = clone(inspect, stack + stack_size, CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_UNTRACED, &job);
	if (helper > 0) {
		prctl(PR_SET_PTRACER, (unsigned long)helper, 0UL, 0UL, 0UL);
		STORE(job.allowed, 1);
		waitpid(helper, NULL, __WALL);
	}
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	dbgheap_unmap(stack, stack_size);
}
