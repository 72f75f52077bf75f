//go:build !android && !asan && !msan

// The ends of a process that Go does not see coming: a crash in C, and the exit of a
// library's host. Neither is inside malloc, so these may call Go.

#define _GNU_SOURCE
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <time.h>
#include <ucontext.h>
#include <unistd.h>

#include "_cgo_export.h"
#include "fault.h"

static struct machine machine_of(const ucontext_t *context) {
#if defined(__x86_64__)
	const uintptr_t *r = (const uintptr_t *)context->uc_mcontext.gregs;
	return (struct machine){r[REG_RIP], r[REG_RSP], r[REG_RBP], r, 16, r[REG_ERR] & 2 ? 2 : 1};
#elif defined(__aarch64__)
	const uintptr_t *r = (const uintptr_t *)context->uc_mcontext.regs;
	return (struct machine){context->uc_mcontext.pc, context->uc_mcontext.sp, r[29], r, 31, 0};
#else
	(void)context;
	return (struct machine){0, 0, 0, NULL, 0, 0};
#endif
}

// is_fill allows for the offset of a field, and for the top byte, which some processors drop.
static int is_fill(uintptr_t word, int byte) {
	uintptr_t fill = (uintptr_t)(0x0101010101010101u * (uint64_t)byte);
	return ((word - fill + 0x10000) << 8 >> 8) < 0x20000;
}

static void explain_fill(const siginfo_t *info, const struct machine *at) {
	static const struct {
		int byte;
		const char *text;
	} fills[] = {
		{freed_byte, "dbgheap: the crash below is at an address like 0xDDDD..., which was read from freed memory; "
		             "DBGHEAP=pages=1 names the read and the free\n"},
		{fresh_byte, "dbgheap: the crash below is at an address like 0xCDCD..., which was read from uninitialised memory\n"},
		{guard_byte, "dbgheap: the crash below is at an address like 0xFDFD..., which was read from beyond the end of a block; "
		             "DBGHEAP=pages=1 names the read\n"},
	};
	for (size_t i = 0; i < sizeof fills / sizeof *fills; i++) {
		int found = is_fill((uintptr_t)info->si_addr, fills[i].byte);
		// x86 does not tell an address that no page could have.
		for (size_t r = 0; r < at->count && info->si_code == SI_KERNEL; r++)
			found |= is_fill(at->registers[r], fills[i].byte);
		if (found) {
			dbgheap_say(fills[i].text);
			return;
		}
	}
}

static struct {
	int started, done;
	uintptr_t address, pc;
} last_words;

static void *speak(void *unused) {
	dbgheapLastWords(last_words.address, last_words.pc);
	STORE(last_words.done, 1);
	return unused;
}

// let_go_speak has another thread call Go, which this one is in no state to do. If Go
// cannot run, the process still dies, a little later.
static void let_go_speak(uintptr_t address, uintptr_t pc) {
	enum { patience_ms = 5000 };
	if (ADD(last_words.started, 1) == 1) {
		pthread_t thread;
		last_words.address = address;
		last_words.pc = pc;
		dbgheap_avoid_real++; // the real heap may have aborted under its lock
		if (pthread_create(&thread, NULL, speak, NULL) != 0)
			STORE(last_words.done, 1);
		dbgheap_avoid_real--;
	}
	for (int ms = 0; ms < patience_ms && !LOAD(last_words.done); ms++)
		nanosleep(&(struct timespec){0, 1000000}, NULL);
}

static const int signals[] = {SIGSEGV, SIGBUS, SIGABRT};
enum { signal_count = sizeof signals / sizeof *signals };
static struct sigaction behind[signal_count];
// If a library had a handler before Go did, a signal in C need not be the end.
static int fatal_in_c[signal_count];

__attribute__((constructor)) static void see_handlers(void) {
	for (int i = 0; i < signal_count; i++) {
		struct sigaction now;
		fatal_in_c[i] = sigaction(signals[i], NULL, &now) == 0 && now.sa_handler == SIG_DFL;
	}
}

static int in_c(const struct machine *at) {
	struct thread *t = self();
	return shared.thread_g != 0 && t != NULL && dbgheap_goroutine_at(at) == 0 && look_at_go(t);
}

static void on_signal(int number, siginfo_t *info, void *context) {
	int i = 0, saved = errno;
	while (signals[i] != number)
		i++;
	struct machine at = machine_of(context);
	int is_fault = number != SIGABRT && info->si_code > 0;
	int is_abort = number == SIGABRT && info->si_code == SI_TKILL && info->si_pid == getpid();
	if (is_fault && dbgheap_note_page_hit(info->si_addr, &at)) {
		errno = saved;
		return;
	}
	if (is_fault)
		explain_fill(info, &at);
	if ((is_fault || is_abort) && fatal_in_c[i] && !dbgheap_forked && in_c(&at))
		let_go_speak(is_fault ? (uintptr_t)info->si_addr : 0, at.pc);
	errno = saved;
	behind[i].sa_sigaction(number, info, context);
}

static int check_at_exit;

void dbgheap_watch_end(int library) {
	STORE(check_at_exit, library);
	for (int i = 0; i < signal_count; i++) {
		struct sigaction ours;
		int go_handles = sigaction(signals[i], NULL, &ours) == 0 && ours.sa_flags & SA_SIGINFO && ours.sa_flags & SA_ONSTACK;
		if (go_handles) {
			behind[i] = ours;
			ours.sa_sigaction = on_signal;
			sigaction(signals[i], &ours, NULL);
		}
	}
}

// This runs after the host's atexit functions and destructors, which may free more.
__attribute__((destructor(101))) static void host_exits(void) {
	if (!LOAD(check_at_exit) || dbgheap_forked)
		return;
	int status = dbgheapHostExits();
	if (status != 0) {
		fflush(NULL);
		_exit(status);
	}
}
